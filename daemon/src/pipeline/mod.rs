//! The pure pipeline.

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NightRules {}

impl NightRules {
    pub(crate) fn validate(&self) -> Result<(), String> {
        Ok(())
    }
}

pub(crate) fn unused_name(kind: &str, _: &std::collections::HashSet<String>) -> String {
    kind.into()
}
