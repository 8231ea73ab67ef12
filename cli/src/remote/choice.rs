//! Chooses among several addresses before the first request, so that no request is ever sent twice.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use super::Remote;
use super::http::CONNECT_TIMEOUT;
use crate::exit::{CommandError, Exit, Result};

/// How long an address has before the next is asked beside it.
const HEAD_START: Duration = Duration::from_millis(250);

impl Remote {
    /// The address for this command's requests.
    pub(super) fn choose(&self) -> Result<&str> {
        if self.urls.len() > 1 && self.chosen.get().is_none() {
            _ = self.chosen.set(self.first_ready()?);
        }
        Ok(self.url())
    }

    /// If none is ready, one that answers can at least say what is wrong.
    fn first_ready(&self) -> Result<usize> {
        let (sender, answers) = mpsc::channel();
        let mut unready = Vec::new();
        for (index, url) in self.urls.iter().enumerate() {
            let request =
                self.agent.get(format!("{url}/readyz")).config().timeout_global(Some(CONNECT_TIMEOUT)).build();
            let sender = sender.clone();
            thread::spawn(move || _ = sender.send((index, request.call().map(|answer| answer.status().is_success()))));
            match answers.recv_timeout(HEAD_START) {
                Ok((index, Ok(true))) => return Ok(index),
                answer => unready.extend(answer.ok()),
            }
        }
        drop(sender);
        for answer in answers {
            match answer {
                (index, Ok(true)) => return Ok(index),
                answer => unready.push(answer),
            }
        }
        unready.sort_by_key(|(index, _)| *index);
        let mut causes = Vec::new();
        for (index, answer) in unready {
            let Err(cause) = answer else { return Ok(index) };
            causes.push(format!("cannot reach the server at {}: {cause}", self.urls[index]));
        }
        Err(CommandError::new(Exit::Unavailable, causes.join("; ")))
    }
}
