//! Answers the connections that reach no component: questions, and refusals.
//!
//! A sink must not call back, so even a refusal is sent from another thread than the caller's.

use std::sync::mpsc::Receiver;

use flecc_protocol::message::{Answer, Question};
use flecc_protocol::{Error, Result};

use super::connection::{Replies, say_last};
use super::registry::Registry;
use super::threads;

/// How many errands may wait.
pub(super) const ERRANDS: usize = 1024;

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

pub(super) fn run(registry: &Registry, errands: Receiver<Errand>) {
    for Errand { replies, task } in errands {
        let answer = task.and_then(|question| match question {
            Question::Probe => registry.check_open().map(|()| Answer::Done),
            Question::Define(name, spec) => registry.define(name, spec).map(|()| Answer::Done),
            Question::Conflicts(name) => registry.conflicts(&name).map(Answer::Conflicts),
        });
        say_last(&replies, answer);
    }
}
