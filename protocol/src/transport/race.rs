//! Connecting to the first of several addresses that answers, as in RFC 8305 ("Happy Eyeballs").

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

/// The result of the first attempt that succeeds, or else every attempt's error, in their order.
///
/// An attempt begins when an earlier one fails, or when the one before it has had its head start.
/// `head_start` makes that timer, so this runs on any executor.
pub async fn first_success<T, E, Attempt, Timer>(
    attempts: Vec<Attempt>,
    head_start: impl Fn() -> Timer,
) -> Result<T, Vec<E>>
where
    Attempt: Future<Output = Result<T, E>>,
    Timer: Future,
{
    let (mut untried, mut running, mut errors) = (attempts.into_iter().enumerate(), Vec::new(), Vec::new());
    loop {
        running.extend(untried.next().map(|(index, attempt)| (index, Box::pin(attempt))));
        if running.is_empty() {
            errors.sort_by_key(|(index, _)| *index);
            return Err(errors.into_iter().map(|(_, error)| error).collect());
        }
        let (mut timer, is_last) = (pin!(head_start()), untried.len() == 0);
        let ended = poll_fn(|context| {
            for place in 0..running.len() {
                if let Poll::Ready(result) = running[place].1.as_mut().poll(context) {
                    return Poll::Ready(Some((running.remove(place).0, result)));
                }
            }
            if is_last { Poll::Pending } else { timer.as_mut().poll(context).map(|_| None) }
        });
        match ended.await {
            Some((_, Ok(found))) => return Ok(found),
            Some((index, Err(error))) => errors.push((index, error)),
            None => {}
        }
    }
}
