//! Answers the connections that reach no component: questions, and refusals.
//!
//! A sink must not call back, so even a refusal is sent from another thread than the caller's.

use std::sync::Arc;
use std::sync::mpsc::Receiver;

use flecc_protocol::message::{Answer, Question};
use flecc_protocol::{Declarer, Error, ErrorKind, Result};
use tokio::sync::Semaphore;

use super::connection::{Replies, say_last};
use super::registry::Registry;
use super::{Input, shut_down, threads};
use crate::machine::DirectoryManager;

/// How many errands may wait.
pub(super) const ERRANDS: usize = 1024;

/// How many declarations a node waits on at once. Each has a thread, because it may wait for a takeover:
/// one that queued behind it could outlast its client's patience, and then undo a later one.
const DEFINERS: usize = 256;

pub(super) fn too_busy() -> Error {
    Error::new(ErrorKind::Overloaded, "the directory has too many questions waiting")
}

pub(super) struct Errand {
    pub replies: Replies,
    /// The question, or why the connection is refused.
    pub task: Result<Question>,
}

impl Errand {
    /// For when the clerk is gone, or too busy.
    pub fn turn_away(self, reason: Error) {
        let refuse = move || say_last(&self.replies, Err(self.task.err().unwrap_or(reason)));
        if let Err(error) = threads::spawn(threads::named("refusal"), refuse) {
            tracing::warn!(%error, "a refused connection is left to time out");
        }
    }
}

/// Answers the question, or leaves `answer` with whoever will. A relay may need the far link for that.
fn ask(registry: &Arc<Registry>, definers: &Arc<Semaphore>, question: Question, answer: Pending) {
    match (question, &registry.relaying) {
        (Question::Probe, _) => answer.give(registry.check_open().map(|()| Answer::Done)),
        (Question::Define(name, spec), None) if registry.cluster.is_some() => {
            let (registry, turn) = (registry.clone(), definers.clone().try_acquire_owned());
            let Ok(turn) = turn else { return answer.give(Err(too_busy())) };
            let on_failure = answer.clone();
            let define = move || {
                answer.give(registry.define(name, spec, Declarer::Application).map(|()| Answer::Done));
                drop(turn);
            };
            if let Err(error) = threads::spawn(threads::named("define"), define) {
                on_failure.give(Err(error));
            }
        }
        (Question::Define(name, spec), None) => {
            answer.give(registry.define(name, spec, Declarer::Application).map(|()| Answer::Done));
        }
        (Question::Define(name, spec), Some(relaying)) => {
            relaying.define(name, spec, |result| answer.give(result.map(|()| Answer::Done)));
        }
        (Question::Conflicts(name), None) => answer.give(registry.conflicts(&name).map(Answer::Conflicts)),
        (Question::Conflicts(name), Some(_)) => {
            let on_failure = answer.clone();
            let look = |machine: Result<&DirectoryManager>| {
                answer.give(machine.and_then(DirectoryManager::conflict_matrices).map(Answer::Conflicts));
            };
            if let Err(error) = registry.post(&name, Input::Inspect(Box::new(look))) {
                on_failure.give(Err(error));
            }
        }
    }
}

/// A connection that waits for its answer.
#[derive(Clone)]
struct Pending(Replies);

impl Pending {
    /// A question may have waited here since before a shutdown. Its client must try elsewhere, not give up.
    fn give(self, answer: Result<Answer>) {
        let for_client = |error: Error| match error.kind() {
            ErrorKind::Closed => shut_down(ErrorKind::Disconnected),
            _ => error,
        };
        say_last(&self.0, answer.map_err(for_client));
    }
}

pub(super) fn run(registry: &Arc<Registry>, errands: Receiver<Errand>) {
    let definers = Arc::new(Semaphore::new(DEFINERS));
    for Errand { replies, task } in errands {
        match task {
            Ok(question) => ask(registry, &definers, question, Pending(replies)),
            Err(refusal) => say_last(&replies, Err(refusal)),
        }
    }
}
