//! What all settings forms share: showing, testing, saving and removing.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};

use askama::Template;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{MethodRouter, get};
use tokio::task::block_in_place;

use super::Setup;
use super::field::{Field, Values};
use crate::settings::edit::Document;
use crate::settings::editor::{Editor, Part};
use crate::settings::{Config, Invalid, Sleeper};
use crate::web::pages::{Filled, Frame, show};
use crate::web::viewer::Admin;
use crate::web::{App, Refusal, words};

pub(super) const MORE: &str = "More settings";
pub(super) const OVERVIEW: &str = "/settings";

/// Makes the changes that no single field stands for, or says what is wrong.
type Finish = Box<dyn Fn(&mut Document, &Values) -> Result<(), String> + Send + Sync>;
/// What to try, given the page's query.
type Test = fn(&Values) -> Part;
pub(super) type Build = fn(&Context) -> Result<Form, Refusal>;

pub(super) struct Form {
    pub title: String,
    pub intro: String,
    pub fields: Vec<Field>,
    /// The fold that is open from the start.
    pub open: &'static str,
    /// What is written whatever was typed, by path.
    pub settings: Vec<(String, toml::Value)>,
    pub finish: Finish,
    pub save_label: &'static str,
    pub test: Option<(&'static str, Test)>,
    pub removal: Option<Removal>,
    /// Where saving leads.
    pub next: String,
    /// The link that leaves without saving: its label and its address.
    pub leave: Option<(&'static str, String)>,
}

pub(super) struct Removal {
    pub label: &'static str,
    pub question: String,
    pub path: String,
}

/// What a form is made from. It is the file on the disk, so that a change by hand is not undone.
pub(super) struct Context {
    pub query: Values,
    pub document: Document,
    pub config: Config,
    pub editor: Editor,
    text: String,
}

#[derive(Template)]
#[template(path = "web/setup/templates/form.html")]
struct FormPage<'a> {
    frame: Frame,
    form: &'a Form,
    action: &'a str,
    revision: String,
    /// What a test found, or what is wrong.
    outcome: Option<Result<String, String>>,
}

impl Form {
    pub(super) fn new(title: &str, intro: &str, fields: Vec<Field>) -> Self {
        Self {
            title: title.into(),
            intro: intro.into(),
            fields,
            open: "",
            settings: Vec::new(),
            finish: Box::new(|_, _| Ok(())),
            save_label: "Save",
            test: None,
            removal: None,
            next: OVERVIEW.into(),
            leave: Some(("Cancel", OVERVIEW.into())),
        }
    }

    /// As a step of the first set-up, which may be skipped.
    pub(super) fn leading_to(self, next: String) -> Self {
        Self { save_label: "Save and go on", leave: Some(("Skip", next.clone())), next, ..self }
    }

    /// What the browser would send if nothing were touched.
    pub(super) fn values(&self) -> Values {
        Values(self.fields.iter().map(|it| (it.name.clone(), it.value.clone())).collect())
    }

    /// The fields by fold, and whether that is open. The first fold has no title.
    fn folds(&self) -> Vec<(&'static str, bool, Vec<&Field>)> {
        let mut folds = vec![("", true, Vec::new())];
        for field in &self.fields {
            let index = folds.iter().position(|fold| fold.0 == field.fold).unwrap_or_else(|| {
                folds.push((field.fold, field.fold == self.open, Vec::new()));
                folds.len() - 1
            });
            folds[index].1 |= field.is_wrong;
            folds[index].2.push(field);
        }
        folds
    }

    /// Shows what was typed again, and puts the fields' labels in the place of their keys.
    fn refill(&mut self, typed: &Values, message: &str) -> String {
        let (mut message, at_fault) = (message.to_owned(), message.split('`').nth(1));
        for field in &mut self.fields {
            field.value = typed.exact(&field.name).into();
            field.is_wrong = Some(field.key()) == at_fault;
            message = message.replace(&format!("`{}`", field.key()), &format!("“{}”", field.label));
        }
        words::sentence(&message.replace('`', ""))
    }
}

impl Context {
    pub(super) fn load(app: &App, query: Values) -> Result<Self, Refusal> {
        let editor = Setup::of(app)?.editor.clone();
        let read = || -> anyhow::Result<_> {
            let text = editor.file.read()?;
            Ok((editor.file.parse(&text)?, Document::parse(&text)?, text))
        };
        let (config, document, text) = block_in_place(read).map_err(|error| {
            let message = format!("correct the configuration file first. {error:#}");
            Refusal::new(StatusCode::CONFLICT, message)
        })?;
        Ok(Self { query, document, config, editor, text })
    }

    /// The sleeper that the address names, and the path of their table.
    pub(super) fn sleeper(&self) -> Result<(&Sleeper, String), Refusal> {
        let mut sleepers = self.config.sleepers.iter().enumerate();
        let named = sleepers.find(|(_, sleeper)| sleeper.id == self.query.get("sleeper"));
        let (index, sleeper) = named.ok_or_else(|| gone("sleeper"))?;
        Ok((sleeper, format!("sleeper.{index}")))
    }

    /// Tells a form that was filled in before the file changed. It says nothing of the secrets.
    pub(super) fn revision(&self) -> String {
        static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        KEY.hash_one(&self.text).to_string()
    }

    fn edited(&self, form: &Form, typed: &Values) -> Result<String, String> {
        let mut document = self.document.clone();
        if let Some(removal) = form.removal.as_ref().filter(|_| typed.get("action") == "remove") {
            document.remove(&removal.path);
        } else {
            form.settings.iter().for_each(|(path, value)| document.set(path, Some(value.clone())));
            form.fields.iter().try_for_each(|it| it.apply(&mut document, typed, &form.fields))?;
            (form.finish)(&mut document, typed)?;
        }
        Ok(document.text())
    }

    /// Does what the button says. A test gives what it found, and saves nothing.
    pub(super) async fn act(&self, form: &Form, typed: &Values) -> Result<Option<String>, String> {
        if typed.get("revision") != self.revision() {
            return Err("the settings were changed meanwhile; look at them, and try again".into());
        }
        let text = block_in_place(|| self.edited(form, typed))?;
        let config = block_in_place(|| self.editor.file.parse(&text));
        let config = config.map_err(|Invalid { message, .. }| message)?;
        if config.web.ingress.is_none() && !config.web.logins.iter().any(|login| login.admin) {
            return Err("nobody could change the settings any more; keep one administrator".into());
        }
        if let Some((_, part)) = form.test.filter(|_| typed.get("action") == "test") {
            let part = part(&self.query);
            return block_in_place(|| (self.editor.test)(&config, &part)).map(Some);
        }
        let saved = self.editor.save(self.text.clone(), text).await;
        saved.map(|()| None).map_err(|error| format!("{error:#}"))
    }

    /// The form, perhaps with what was typed into it and what came of that.
    pub(super) fn show(
        &self,
        frame: Frame,
        mut form: Form,
        action: &str,
        sent: Option<(&Values, Result<String, String>)>,
    ) -> Result<Response, Refusal> {
        let outcome = sent.map(|(typed, outcome)| {
            let is_stale = typed.get("revision") != self.revision();
            let typed = if is_stale { form.values() } else { typed.clone() };
            let mut refill = |message: String| form.refill(&typed, &message);
            outcome.map(&mut refill).map_err(refill)
        });
        let is_wrong = matches!(outcome, Some(Err(_)));
        let status = if is_wrong { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::OK };
        let page = FormPage { frame, form: &form, action, revision: self.revision(), outcome };
        Ok((status, show(&page)?).into_response())
    }

    /// Answers an administrator who has sent a form.
    pub(super) async fn submit(
        &self,
        frame: Frame,
        form: Form,
        action: &str,
        typed: &Values,
    ) -> Result<Response, Refusal> {
        match self.act(&form, typed).await.transpose() {
            None if typed.get("action") == "remove" => Ok(Redirect::to(OVERVIEW).into_response()),
            None => Ok(Redirect::to(&form.next).into_response()),
            Some(outcome) => self.show(frame, form, action, Some((typed, outcome))),
        }
    }
}

/// The page of a form. It is sent to its own address.
pub(super) fn route(build: Build) -> MethodRouter<Arc<App>> {
    let open = move |app: &App, admin: &Admin, query: Values| -> Result<_, Refusal> {
        let context = Context::load(app, query)?;
        let form = build(&context)?;
        Ok((Frame::settings(app, admin, &form.title), form, context))
    };
    get(move |State(app): State<Arc<App>>, admin: Admin, Query(query): Query<Values>| async move {
        let (frame, form, context) = open(&app, &admin, query)?;
        context.show(frame, form, "", None)
    })
    .post(
        move |State(app): State<Arc<App>>,
              admin: Admin,
              Query(query): Query<Values>,
              Filled(typed): Filled<Values>| async move {
            let (frame, form, context) = open(&app, &admin, query)?;
            context.submit(frame, form, "", &typed).await
        },
    )
}

pub(super) fn gone(what: &str) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format!("there is no such {what}; go back to the settings"))
}
