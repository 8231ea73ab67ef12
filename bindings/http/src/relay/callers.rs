//! A relay has no tokens. It asks the directory above what each one may do, and remembers briefly.

use std::collections::HashMap;
use std::net::{Shutdown, TcpStream};
use std::rc::Weak;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_web::rt;
use flecc_directory::Above;
use flecc_protocol::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};

use super::{PATIENCE, parse};
use crate::admin::{TOKEN_PATH, TokenJson};
use crate::auth::{Caller, unknown_token};
use crate::token::{check_secret, hash};

/// How long an answer is used. From half of this on, a use asks again in the background.
const ANSWER_LIFE: Duration = Duration::from_secs(10);

/// The same for the want of an answer.
const FAILURE_LIFE: Duration = Duration::from_millis(50);

const MOST_SECRETS: usize = 4096;

/// How many secrets that are not known to be good may be asked about at once.
const MOST_GUESSES: usize = 64;

/// How often the token of a connection that stays open is looked up again.
const WATCH_INTERVAL: Duration = Duration::from_secs(1);

/// What is known of one secret.
#[derive(Clone, Default)]
struct Knowledge {
    verdict: Option<(Result<Caller>, Instant)>,
    /// When the directory above last gave the verdict, which a failure to ask does not renew.
    confirmed_at: Option<Instant>,
    asking_since: Option<Instant>,
}

type Entry = Arc<watch::Sender<Knowledge>>;

impl Knowledge {
    /// Whether the verdict is one that the directory above has given.
    fn has_answer(&self) -> bool {
        self.verdict.as_ref().is_some_and(|(verdict, _)| is_answer(verdict))
    }

    /// Whether there is no verdict, or it has lived one part in `parts` of its life.
    fn has_aged(&self, parts: u32) -> bool {
        let life = if self.has_answer() { ANSWER_LIFE } else { FAILURE_LIFE };
        self.verdict.as_ref().is_none_or(|(_, at)| at.elapsed() >= life / parts)
    }

    fn gives_rights(&self) -> bool {
        matches!(self.verdict, Some((Ok(_), _)))
    }

    /// Without a new answer the last one lives on, until [`expire`](Self::expire) ends it.
    fn learn(&mut self, verdict: Result<Caller>) {
        let confirmed_at = if is_answer(&verdict) { Some(Instant::now()) } else { self.confirmed_at };
        let kept = self.verdict.take().filter(|(earlier, _)| is_answer(earlier) && !is_answer(&verdict));
        let verdict = Some((kept.map_or(verdict, |(earlier, _)| earlier), Instant::now()));
        *self = Self { verdict, confirmed_at, asking_since: None };
    }

    /// Rights outlive their time only through a cut that began within it.
    fn expire(&mut self, last_heard: Option<Instant>) {
        let heard = last_heard.unwrap_or_else(Instant::now);
        if self.gives_rights() && self.confirmed_at.is_none_or(|confirmed| confirmed + ANSWER_LIFE <= heard) {
            self.verdict = None;
        }
    }
}

fn is_answer(verdict: &Result<Caller>) -> bool {
    verdict.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::Unauthorized)
}

fn unchecked(cause: &dyn std::fmt::Display) -> Error {
    Error::new(ErrorKind::Disconnected, format!("the relay cannot ask the directory above about the token: {cause}"))
}

/// What is known of each secret, by its hash.
#[derive(Default)]
struct Secrets(Mutex<HashMap<[u8; 32], Entry>>);

impl Secrets {
    /// Guesses make room first, so that they cannot push out what a cut-off relay relies on.
    fn entry(&self, secret: &str) -> Entry {
        let (secret_hash, mut entries) = (hash(secret.as_bytes()), self.0.lock());
        if entries.len() >= MOST_SECRETS && !entries.contains_key(&secret_hash) {
            let rank = |entry: &Entry| entry.borrow().verdict.as_ref().map(|(verdict, at)| (verdict.is_ok(), *at));
            let least = entries.iter().min_by_key(|(_, entry)| rank(entry)).map(|(least, _)| *least);
            least.into_iter().for_each(|least| drop(entries.remove(&least)));
        }
        entries.entry(secret_hash).or_default().clone()
    }
}

pub(crate) struct RelayedCallers {
    upstream: Arc<dyn Above>,
    /// Whether the relay may be open if the root is.
    may_be_open: bool,
    /// What a request without a token is told.
    anybody: Entry,
    secrets: Secrets,
    guesses: Arc<Semaphore>,
}

impl RelayedCallers {
    pub fn new(upstream: Arc<dyn Above>, may_be_open: bool) -> Self {
        let guesses = Arc::new(Semaphore::new(MOST_GUESSES));
        Self { upstream, may_be_open, anybody: Entry::default(), secrets: Secrets::default(), guesses }
    }

    /// `secret` is what the request presents, or the refusal for presenting none.
    pub async fn recognise(&self, secret: Result<&str>) -> Result<Caller> {
        match self.consult(&self.anybody, None).await {
            Ok(_) if !self.may_be_open => Err(Error::new(
                ErrorKind::Forbidden,
                "the root asks for no token, so a relay that listens beyond loopback needs allow_unauthenticated",
            )),
            Err(error) if error.kind() == ErrorKind::Unauthorized => {
                let secret = secret?;
                check_secret(secret).map_err(|_| unknown_token())?;
                self.consult(&self.secrets.entry(secret), Some(secret)).await
            }
            open_or_unknown => open_or_unknown,
        }
    }

    /// Cuts the socket once its token is no longer the caller's. A root's tokens change only with a
    /// restart, which cuts its own sockets but not the relay's.
    pub async fn watch(self: Arc<Self>, socket: Weak<TcpStream>, secret: Result<String>, caller: Caller) {
        while socket.strong_count() > 0 {
            let verdict = self.recognise(secret.as_deref().map_err(Error::clone)).await;
            if !verdict.is_ok_and(|now| now.is_same(&caller)) {
                return drop(socket.upgrade().map(|socket| socket.shutdown(Shutdown::Both)));
            }
            rt::time::sleep(WATCH_INTERVAL).await;
        }
    }

    async fn consult(&self, entry: &Entry, secret: Option<&str>) -> Result<Caller> {
        let is_to_ask = |known: &mut Knowledge| {
            known.expire(self.upstream.last_heard());
            let is_due = known.asking_since.is_none() && known.has_aged(2);
            known.asking_since = known.asking_since.or(is_due.then(Instant::now));
            is_due
        };
        if entry.send_if_modified(is_to_ask) {
            self.ask(entry.clone(), secret);
        }
        let mut known = entry.borrow().clone();
        if let Some(since) = known.asking_since.filter(|_| known.has_aged(1)) {
            let mut news = entry.subscribe();
            let answered = async { drop(news.wait_for(|known| known.asking_since != Some(since)).await) };
            match known.has_answer() {
                true => drop(rt::time::timeout(PATIENCE.saturating_sub(since.elapsed()), answered).await),
                false => answered.await,
            }
            known = entry.borrow().clone();
        }
        known.verdict.map_or_else(|| Err(unchecked(&"it has not answered")), |(verdict, _)| verdict)
    }

    /// In a task of its own, since the request that began it may not wait.
    fn ask(&self, entry: Entry, secret: Option<&str>) {
        let is_guess = secret.is_some() && !entry.borrow().gives_rights();
        let Ok(place) = is_guess.then(|| self.guesses.clone().try_acquire_owned()).transpose() else {
            return entry.send_modify(|known| known.learn(Err(unchecked(&"too many tokens are being asked about"))));
        };
        let (answer, anybody) = (self.upstream.get(TOKEN_PATH, secret), secret.map(|_| self.anybody.clone()));
        rt::spawn(async move {
            let verdict = answer.await.and_then(|body| parse::<TokenJson>(&body)).map_err(|cause| match cause.kind() {
                ErrorKind::Unauthorized => unknown_token(),
                _ => unchecked(&cause),
            });
            let mut verdict = verdict.map(|token| Caller::new(token.into()));
            // A root that has lost its tokens says this of any secret, which is news of `anybody` alone.
            if let Some(anybody) = anybody.filter(|_| verdict.as_ref().is_ok_and(|caller| caller.name().is_empty())) {
                anybody.send_modify(|known| known.verdict = None);
                verdict = Err(unchecked(&"it has just stopped asking for tokens, so try again"));
            }
            entry.send_modify(|known| known.learn(verdict));
            drop(place);
        });
    }
}

#[cfg(test)]
mod tests {
    use flecc_directory::{ComponentSpec, Inlet, Machine, Name};
    use futures_lite::future::{Boxed, FutureExt};

    use super::*;

    struct OpenRoot;

    impl Above for OpenRoot {
        fn url(&self) -> &str {
            unreachable!()
        }

        fn machine(&self, _: &Name, _: Inlet) -> Box<dyn Machine> {
            unreachable!()
        }

        fn define(&self, _: Name, _: ComponentSpec) -> Boxed<Result<()>> {
            unreachable!()
        }

        fn get(&self, _: &'static str, _: Option<&str>) -> Boxed<Result<Vec<u8>>> {
            async { Ok(br#"{"name": "", "components": {}, "elsewhere": {"rights": "admin"}}"#.into()) }.boxed()
        }

        fn last_heard(&self) -> Option<Instant> {
            None
        }

        fn stop(&self) {}
    }

    #[test]
    fn an_open_root_opens_a_relay_only_where_it_may_be_open() {
        let verdicts = [true, false].map(|may_be_open| {
            let callers = RelayedCallers::new(Arc::new(OpenRoot), may_be_open);
            let verdict = rt::System::new().block_on(callers.recognise(Err(unknown_token())));
            verdict.map(|caller| caller.is_admin_of_everything()).map_err(|error| error.kind())
        });
        assert_eq!(verdicts, [Ok(true), Err(ErrorKind::Forbidden)]);
    }

    #[test]
    fn an_open_root_gives_a_guessed_secret_nothing() {
        let callers = RelayedCallers::new(Arc::new(OpenRoot), false);
        callers.anybody.send_modify(|known| known.learn(Err(unknown_token())));
        let guess = || rt::System::new().block_on(callers.recognise(Ok("any-twenty-characters-will-do")));
        let kinds = [guess(), guess()].map(|verdict| verdict.err().map(|error| error.kind()));
        assert_eq!(kinds, [Some(ErrorKind::Disconnected), Some(ErrorKind::Forbidden)]);
    }

    #[test]
    fn rights_outlive_their_time_only_through_a_cut_that_began_within_it() {
        let mut known = Knowledge::default();
        known.learn(Ok(Caller::new(crate::Token::anybody())));
        let confirmed = known.confirmed_at.unwrap();
        known.learn(Err(unchecked(&"no answer")));
        known.expire(Some(confirmed + ANSWER_LIFE / 2));
        assert!(known.gives_rights());
        known.expire(Some(confirmed + ANSWER_LIFE));
        assert!(!known.gives_rights());
    }

    #[test]
    fn guesses_take_bounded_room_and_push_out_no_known_token() {
        let secrets = Secrets::default();
        secrets.entry("known").send_modify(|known| known.learn(Ok(Caller::new(crate::Token::anybody()))));
        for guess in 0..MOST_SECRETS + 20 {
            secrets.entry(&guess.to_string()).send_modify(|known| known.learn(Err(unknown_token())));
        }
        assert_eq!(secrets.0.lock().len(), MOST_SECRETS);
        assert!(matches!(secrets.entry("known").borrow().verdict, Some((Ok(_), _))));
    }
}
