//! Runs the state machine: feeds it calls, messages and the time, and carries out its effects.
//!
//! There is no actor. Whoever has an input takes the machine's lock and steps it, so a section on a
//! held grant stays on its caller's thread. The lock is never held across a wait or a hook.

mod addresses;
mod dialer;
mod gate;
mod proxy;
mod raw;
mod runtime;
mod scout;
mod tls;
mod uplink;
mod websocket;

use std::sync::Arc;

use flecc_protocol::message::{ClientId, ToClient, ToDirectory, ViewId};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::{Error, Name, Result, Time};
use foldhash::HashMap;
use parking_lot::RwLock;
use tokio::sync::{Notify, mpsc, oneshot};

pub(crate) use self::addresses::Addresses;
pub use self::gate::{Gate, Readable, Stamp};
pub use self::proxy::Refusal;
use self::raw::Attachment;
pub use self::raw::{Begun, Call, Committing, RawView, Section};
pub(crate) use self::runtime::{Runtime, Tasks};
pub(crate) use self::tls::Roots;
pub use self::uplink::Uplink;
pub(crate) use self::websocket::WebSocket;
use crate::machine::{Answer, CacheManager, CallId, Effect, Reply};
use crate::{Rejection, Statistics};

struct State {
    machine: CacheManager,
    connection: Option<Arc<dyn Sink<ToDirectory>>>,
    calls: HashMap<CallId, oneshot::Sender<Result<Reply>>>,
    /// Failed commits whose callers have not looked at the result yet.
    unheard: HashMap<CallId, Rejection>,
    askers: HashMap<CallId, oneshot::Sender<Answer>>,
    views: HashMap<ViewId, Arc<Attachment>>,
    /// When the timer task will wake by itself.
    alarm: Time,
    statistics: Statistics,
    has_left: bool,
}

/// One client's connection to one component.
pub(crate) struct Driver {
    state: RwLock<State>,
    connector: Arc<dyn Connector>,
    /// Where each connection's replies go, tagged with its generation.
    replies: mpsc::UnboundedSender<(u64, Vec<ToClient>)>,
    earlier_deadline: Notify,
}

/// Hands a connection's messages to the client's own thread. The directory bounds them: they are
/// answers to requests, or are coalesced, and a client that stops taking them loses its lease.
pub(crate) struct Replies {
    pub generation: u64,
    pub queue: mpsc::UnboundedSender<(u64, Vec<ToClient>)>,
}

impl Sink<ToClient> for Replies {
    fn send(&self, messages: Vec<ToClient>) {
        // Nobody is listening once the client has been dropped.
        _ = self.queue.send((self.generation, messages));
    }

    fn close(&self, reason: Error) {
        self.send(vec![ToClient::Closed(reason)]);
    }
}

impl Driver {
    pub fn start(component: Name, connector: Arc<dyn Connector>, tasks: &Tasks) -> Arc<Self> {
        let (replies, inbox) = mpsc::unbounded_channel();
        let state = State {
            machine: CacheManager::new(ClientId(uuid::Uuid::new_v4().into_bytes()), component),
            connection: None,
            calls: HashMap::default(),
            unheard: HashMap::default(),
            askers: HashMap::default(),
            views: HashMap::default(),
            alarm: Time::NEVER,
            statistics: Statistics::default(),
            has_left: false,
        };
        let driver = Arc::new(Self { state: RwLock::new(state), connector, replies, earlier_deadline: Notify::new() });
        tasks.spawn(driver.clone().receive(inbox));
        tasks.spawn(driver.clone().keep_time());
        driver
    }

    async fn receive(self: Arc<Self>, mut inbox: mpsc::UnboundedReceiver<(u64, Vec<ToClient>)>) {
        while let Some((generation, messages)) = inbox.recv().await {
            self.step(|state, now| {
                for message in messages {
                    let counts = !matches!(message, ToClient::Renewed { .. } | ToClient::Closed(_));
                    state.statistics.messages_received += u64::from(counts);
                    state.machine.handle_message(generation, message, now);
                }
            });
        }
    }

    async fn keep_time(self: Arc<Self>) {
        loop {
            let alarm = self.step(|state, now| {
                state.machine.handle_timeout(now);
                state.alarm = state.machine.next_deadline().unwrap_or(Time::NEVER);
                state.alarm
            });
            _ = tokio::time::timeout(alarm - Time::now(), self.earlier_deadline.notified()).await;
        }
    }

    /// Gives the machine an input and carries out what follows.
    fn step<T>(&self, input: impl FnOnce(&mut State, Time) -> T) -> T {
        let state = &mut *self.state.write();
        let result = input(state, Time::now());
        while let Some(touched) = state.machine.poll_touched() {
            if let Some(attachment) = state.views.get(&touched.view) {
                attachment.gate.publish(touched.until, touched.whole, touched.withdrawn);
            }
        }
        self.carry_out_effects(state);
        if let Some(due) = state.machine.next_deadline().filter(|due| *due < state.alarm) {
            state.alarm = due;
            self.earlier_deadline.notify_one();
        }
        result
    }

    fn carry_out_effects(&self, state: &mut State) {
        let mut outgoing = Vec::new();
        while let Some(effect) = state.machine.poll_effect() {
            match effect {
                Effect::Connect(generation) => {
                    state.connection =
                        Some(self.connector.connect(Arc::new(Replies { generation, queue: self.replies.clone() })));
                }
                Effect::Send(message) => {
                    match message {
                        ToDirectory::Renew { .. } => state.statistics.renewals += 1,
                        _ => state.statistics.messages_sent += 1,
                    }
                    outgoing.push(message);
                }
                Effect::Disconnect => {
                    state.send(&mut outgoing);
                    if let Some(connection) = state.connection.take() {
                        connection.close(Error::new(flecc_protocol::ErrorKind::Closed, "the client has disconnected"));
                    }
                }
                Effect::Complete(call, result) => state.complete(call, result),
                Effect::Answer(call, answer) => _ = state.askers.remove(&call).map(|caller| caller.send(answer)),
                Effect::Attention(view) => state.views.get(&view).into_iter().for_each(|view| view.alert()),
                Effect::Closed(view, events) => _ = state.views.remove(&view).map(|view| view.close(events)),
            }
        }
        state.send(&mut outgoing);
    }

    /// Closes every view at once and gives up the lease, so that nobody waits for it to lapse.
    pub fn leave(&self) {
        self.step(|state, now| {
            state.has_left = true;
            state.machine.leave(now);
        });
    }

    pub fn statistics(&self) -> Statistics {
        self.state.read().statistics
    }
}

impl State {
    /// One step's messages travel together.
    fn send(&self, outgoing: &mut Vec<ToDirectory>) {
        let messages = std::mem::take(outgoing);
        if let Some(connection) = self.connection.as_ref().filter(|_| !messages.is_empty()) {
            connection.send(messages);
        }
    }

    fn complete(&mut self, call: CallId, result: Result<Reply>) {
        if let Some(caller) = self.calls.remove(&call) {
            self.unheard.extend(self.machine.take_failed_commit(call).map(|rejection| (call, rejection)));
            _ = caller.send(result);
        }
    }

    fn await_call(&mut self, call: CallId) -> Call {
        let (caller, reply) = oneshot::channel();
        self.calls.insert(call, caller);
        Call(reply)
    }
}
