//! Questions to a directory. Each has a connection of its own, and all are safe to repeat.

use std::sync::Arc;

use flecc_protocol::message::{Answer, PROTOCOL_VERSION, Question, ToClient, ToDirectory};
use flecc_protocol::transport::Connector;
use flecc_protocol::{Error, ErrorKind, Result};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout_at};

use crate::client::DEFAULT_TIMEOUT;
use crate::driver::Replies;
use crate::machine::{CONNECT_TIMEOUT, backoff};

/// What it means to a question that no address serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Absence {
    Fails,
    IsOutwaited,
}

/// Asks until there is an answer or the default timeout is up. Silence is always a reason to ask again.
pub(crate) async fn ask(connector: &dyn Connector, question: &Question, absence: Absence) -> Result<Answer> {
    let deadline = Instant::now() + DEFAULT_TIMEOUT;
    let is_change = matches!(question, Question::Define(..));
    // A connection that fails does not tell whether its question left. So a declaration waits until a probe
    // has found a directory: until then, a failure is known to have changed nothing.
    if is_change {
        ask_until(connector, &Question::Probe, absence, deadline).await.0?;
    }
    let (answer, is_in_doubt) = ask_until(connector, question, absence, deadline).await;
    answer.map_err(|error| if is_change && is_in_doubt { in_doubt(error) } else { error })
}

fn in_doubt(error: Error) -> Error {
    if error.is_outcome_unknown() {
        return error;
    }
    error.in_doubt("the declaration may have been stored, and is safe to repeat")
}

/// Also says whether the directory may have acted on an attempt without answering it.
async fn ask_until(
    connector: &dyn Connector,
    question: &Question,
    absence: Absence,
    deadline: Instant,
) -> (Result<Answer>, bool) {
    let mut failures = 0;
    let mut cause = Error::new(ErrorKind::Timeout, "timed out waiting for the directory's answer");
    loop {
        cause = match ask_once(connector, question, deadline.min(Instant::now() + CONNECT_TIMEOUT)).await {
            // The last attempt is cut short, and its silence would hide the cause.
            None => cause,
            Some(Err(error)) if error.kind() == ErrorKind::Disconnected && absence == Absence::IsOutwaited => error,
            Some(Err(error)) if error.is_outcome_unknown() => error,
            Some(result) => return (result, failures > 0),
        };
        if deadline <= Instant::now() + backoff(failures) {
            return (Err(cause), true);
        }
        sleep(backoff(failures)).await;
        failures += 1;
    }
}

/// Asks on behalf of someone who repeats the question itself. A second attempt from here could come
/// after that one's next question, and undo it.
pub(crate) async fn pass_on(connector: &dyn Connector, question: &Question) -> Result<Answer> {
    let silence = || Err(Error::new(ErrorKind::Disconnected, "timed out waiting for the directory's answer"));
    let answer = ask_once(connector, question, Instant::now() + CONNECT_TIMEOUT).await.unwrap_or_else(silence);
    answer.map_err(|error| if error.kind() == ErrorKind::Disconnected { in_doubt(error) } else { error })
}

/// `None` if the directory is silent until `deadline`.
async fn ask_once(connector: &dyn Connector, question: &Question, deadline: Instant) -> Option<Result<Answer>> {
    let (queue, mut replies) = mpsc::unbounded_channel();
    let connection = connector.connect(Arc::new(Replies { generation: 0, queue }));
    connection.send(vec![ToDirectory::Ask { protocol: question.protocol(), question: question.clone() }]);
    let first = async {
        loop {
            if let Some(message) = replies.recv().await?.1.into_iter().next() {
                return Some(message);
            }
        }
    };
    let reply = timeout_at(deadline, first).await;
    connection.close(Error::new(ErrorKind::Closed, "the client has disconnected"));
    Some(match reply.ok()? {
        Some(ToClient::Answer(answer)) => Ok(answer),
        Some(ToClient::Closed(error))
            if error.kind() == ErrorKind::Incompatible && question.protocol() > PROTOCOL_VERSION =>
        {
            let message = "the server or relay is too old for a declaration with a revision, and has changed nothing";
            Err(Error::new(ErrorKind::Incompatible, format!("{message}: upgrade it first")))
        }
        Some(ToClient::Closed(error)) => Err(error),
        Some(_) => Err(Error::new(ErrorKind::Protocol, "the directory did not answer the question")),
        None => Err(Error::new(ErrorKind::Disconnected, "the directory stopped before it answered")),
    })
}
