//! One ONNX graph. It is checked against its known answer before it gives any other.

use std::sync::{Mutex, PoisonError};

use ort::session::builder::GraphOptimizationLevel;
use ort::session::{Session, SessionInputValue};
use ort::value::TensorRef;

use crate::error::one_line;
use crate::folder::Folder;
use crate::manifest::GraphEntry;
use crate::{Manifest, ModelError, runtime};

/// Processors round differently, by far less than this.
const KNOWN_ANSWER_TOLERANCE: f32 = 1e-3;

/// A tensor's shape and its values, row by row.
pub(crate) type Input<'a> = (&'a [usize], &'a [f32]);

/// A graph whose inputs and outputs are all tensors of `f32`.
pub(crate) struct Graph {
    folder: Folder,
    entry: GraphEntry,
    /// `None` until it is loaded.
    session: Mutex<Option<Session>>,
    /// Where each of the graph's features stands in a row of the feature set.
    columns: Vec<usize>,
}

impl Graph {
    /// Loads the manifest's graph `key`, whose features must all be among `available`.
    pub fn load(
        folder: &Folder,
        manifest: &Manifest,
        key: &str,
        available: &[String],
    ) -> Result<Self, ModelError> {
        let graph = Self::find(folder, manifest, key, available)?;
        graph.make_ready().map(|()| graph)
    }

    /// The same, but the graph is loaded only when it is first run or made ready.
    pub fn find(
        folder: &Folder,
        manifest: &Manifest,
        key: &str,
        available: &[String],
    ) -> Result<Self, ModelError> {
        let entry = manifest.graphs.get(key);
        let entry = entry.ok_or_else(|| folder.refuse(format!("it has no `{key}` graph")))?;
        let columns = find_columns(entry, available).map_err(|cause| folder.refuse(cause))?;
        Ok(Self {
            folder: folder.clone(),
            entry: entry.clone(),
            session: Mutex::default(),
            columns,
        })
    }

    pub fn make_ready(&self) -> Result<(), ModelError> {
        self.with_session(|_| Ok(()))
    }

    /// Runs the graph on its own features out of `rows`, followed by any `further` inputs.
    pub fn run_rows(
        &self,
        rows: impl IntoIterator<Item: AsRef<[f32]>, IntoIter: ExactSizeIterator>,
        further: &[Input],
    ) -> Result<Vec<Vec<f32>>, ModelError> {
        let rows = rows.into_iter();
        let shape = [rows.len(), self.columns.len()];
        let mut values = Vec::with_capacity(shape[0] * shape[1]);
        for row in rows {
            values.extend(self.columns.iter().map(|&column| row.as_ref()[column]));
        }
        self.run(&[&[(&shape[..], &values[..])], further].concat())
    }

    /// Every output of the graph, flat. Inputs and outputs are in the graph's order.
    pub fn run(&self, inputs: &[Input]) -> Result<Vec<Vec<f32>>, ModelError> {
        self.with_session(|session| infer(session, inputs).map_err(|error| self.failure(error)))
    }

    pub fn failure(&self, cause: impl std::fmt::Display) -> ModelError {
        ModelError::Inference { model: self.folder.name(), cause: one_line(cause) }
    }

    fn with_session<T>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T, ModelError>,
    ) -> Result<T, ModelError> {
        let mut slot = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(session) = &mut *slot {
            return work(session);
        }
        let (folder, file) = (&self.folder, &self.entry.file);
        let mut session = open(&runtime::environment()?, &folder.read(file)?)
            .map_err(|error| folder.refuse(format!("{file}: {error}")))?;
        self.check(&mut session).map_err(|cause| folder.refuse(format!("{file} {cause}")))?;
        work(slot.insert(session))
    }

    fn check(&self, session: &mut Session) -> Result<(), String> {
        let known = &self.entry.known_answer;
        let width = known.inputs.first().and_then(|input| input.shape.last());
        if !self.columns.is_empty() && width != Some(&self.columns.len()) {
            return Err(format!("does not take the {} features listed", self.columns.len()));
        }
        let values: Vec<Vec<f32>> = (known.inputs.iter())
            .map(|input| input.values.iter().map(|value| value.unwrap_or(f32::NAN)).collect())
            .collect();
        let shapes = known.inputs.iter().map(|input| &input.shape[..]);
        let inputs: Vec<Input> = shapes.zip(values.iter().map(Vec::as_slice)).collect();
        let outputs = infer(session, &inputs).map_err(|error| format!("does not run: {error}"))?;
        let close = |(got, known): (&f32, &f32)| (got - known).abs() <= KNOWN_ANSWER_TOLERANCE;
        let agrees = outputs.first().is_some_and(|output| {
            output.len() == known.output.len() && output.iter().zip(&known.output).all(close)
        });
        if agrees { Ok(()) } else { Err("does not give its known answer".into()) }
    }
}

fn infer(session: &mut Session, inputs: &[Input]) -> ort::Result<Vec<Vec<f32>>> {
    let mut tensors: Vec<SessionInputValue> = Vec::new();
    for &(shape, values) in inputs {
        tensors.push(TensorRef::from_array_view((shape.to_vec(), values))?.into());
    }
    let outputs = session.run(&tensors[..])?;
    outputs.values().map(|value| Ok(value.try_extract_tensor::<f32>()?.1.to_vec())).collect()
}

fn find_columns(entry: &GraphEntry, available: &[String]) -> Result<Vec<usize>, String> {
    let find = |name| {
        let column = available.iter().position(|known| known == name);
        column.ok_or_else(|| format!("it asks for a feature `{name}` that hypnod does not compute"))
    };
    entry.features.iter().map(find).collect()
}

/// One thread that never spins: a night is milliseconds of work, and the Pi has other things to do.
fn open(environment: &ort::environment::Environment, onnx: &[u8]) -> ort::Result<Session> {
    Session::builder(environment)?
        .with_intra_threads(1)?
        .with_inter_threads(1)?
        .with_intra_op_spinning(false)?
        .with_memory_pattern(false)?
        // An arena would keep the morning's megabytes for good.
        .with_execution_providers([ort::ep::CPU::default().with_arena_allocator(false).build()])?
        // The trainers write graphs that are lean already.
        .with_optimization_level(GraphOptimizationLevel::Disable)?
        .commit_from_memory(onnx)
}
