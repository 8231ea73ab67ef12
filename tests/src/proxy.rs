//! A TCP proxy on loopback whose links can be cut, stalled and resumed.

mod silence;

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use self::silence::Link;
pub use self::silence::Silence;

/// One half of every link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the clients to the server.
    ToServer,
    /// From the server to the clients.
    ToClient,
}

/// How the links break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Break {
    /// As by [`Proxy::stall_both`].
    Silence,
    /// As by [`Proxy::cut`].
    Reset,
}

struct State {
    target: SocketAddr,
    refusing: bool,
    stopped: bool,
    stalled: [bool; 2],
    /// How many links have data waiting in each direction.
    holding: [usize; 2],
    /// Counts the cuts, so that a link can tell that it has been cut.
    cuts: u64,
    sockets: Vec<Arc<TcpStream>>,
    /// How many more steps pass before the links break.
    planned_break: Option<(usize, Break)>,
    /// What the next link that sends the marker will lose.
    planned_silence: Option<(Silence, String)>,
    /// Of each link, in each direction.
    bytes_per_second: Option<u32>,
}

impl State {
    fn cut(&mut self) {
        self.refusing = true;
        self.cuts += 1;
        self.sockets.drain(..).for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }

    fn count_step(&mut self) {
        match self.planned_break.take() {
            Some((0, Break::Silence)) => self.stalled = [true; 2],
            Some((0, Break::Reset)) => self.cut(),
            planned => self.planned_break = planned.map(|(steps, how)| (steps - 1, how)),
        }
    }
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

/// Stands between clients and one server, until it is dropped.
pub struct Proxy {
    address: SocketAddr,
    shared: Arc<Shared>,
}

impl Proxy {
    /// Listens on a free port, and forwards to `target`.
    pub fn start(target: SocketAddr) -> Self {
        Self::start_at(([127, 0, 0, 1], 0).into(), target)
    }

    /// Listens at this loopback address, and forwards to `target`.
    pub fn start_at(address: SocketAddr, target: SocketAddr) -> Self {
        let listener = TcpListener::bind(address).expect("the port is not free");
        let address = listener.local_addr().expect("the listener has no address");
        let (stalled, holding, sockets, planned_break, planned_silence, bytes_per_second) = Default::default();
        let state = State {
            target,
            refusing: false,
            stopped: false,
            stalled,
            holding,
            cuts: 0,
            sockets,
            planned_break,
            planned_silence,
            bytes_per_second,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new() });
        let own = shared.clone();
        thread::spawn(move || {
            for client in listener.incoming().take_while(|_| !own.state.lock().stopped).flatten() {
                // If the server is away, the client sees its connection close.
                _ = own.link(client);
            }
        });
        Self { address, shared }
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// What a client connects to.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Breaks every link, losing what a stall holds, and refuses new ones until [`resume`](Self::resume).
    pub fn cut(&self) {
        self.change(State::cut);
    }

    /// Lets this many steps pass, and breaks the links at the next. A step is what one read brings, in either
    /// direction: usually one message.
    pub fn break_after(&self, steps: usize, how: Break) {
        self.change(|state| state.planned_break = Some((steps, how)));
    }

    /// Holds back all that travels in one direction, even the end of a stream.
    pub fn stall(&self, direction: Direction) {
        self.change(|state| state.stalled[direction as usize] = true);
    }

    /// Stalls both directions: the links stay open and fall silent.
    pub fn stall_both(&self) {
        self.change(|state| state.stalled = [true; 2]);
    }

    /// Has one link go silent: the next on which the client sends anything, if it sends `marker` or has
    /// sent it near its start.
    pub fn silence_one(&self, silence: Silence, marker: &str) {
        self.change(|state| state.planned_silence = Some((silence, marker.into())));
    }

    /// Whether a link has met the last [`silence_one`](Self::silence_one).
    pub fn has_silenced(&self) -> bool {
        self.shared.state.lock().planned_silence.is_none()
    }

    /// Slows every link down.
    pub fn throttle(&self, bytes_per_second: u32) {
        self.change(|state| state.bytes_per_second = Some(bytes_per_second));
    }

    /// Whether a stall is holding something back.
    pub fn is_holding(&self, direction: Direction) -> bool {
        self.shared.state.lock().holding[direction as usize] > 0
    }

    /// Delivers what is held, and accepts links again.
    pub fn resume(&self) {
        self.change(|state| (state.refusing, state.stalled, state.planned_break) = (false, [false; 2], None));
    }

    /// Sends later links to another server.
    pub fn redirect(&self, target: SocketAddr) {
        self.change(|state| state.target = target);
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.shared.state.lock());
        self.shared.changed.notify_all();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.cut();
        self.change(|state| state.stopped = true);
        // Wakes the thread that accepts.
        _ = TcpStream::connect(self.address);
    }
}

impl Shared {
    fn link(self: &Arc<Self>, client: TcpStream) -> io::Result<()> {
        let mut state = self.state.lock();
        if state.refusing {
            return Ok(());
        }
        let (client, server) = (Arc::new(client), Arc::new(TcpStream::connect(state.target)?));
        state.sockets.retain(|socket| Arc::strong_count(socket) > 1);
        let link = Arc::<Mutex<Link>>::default();
        for (from, to, direction) in [(&client, &server, Direction::ToServer), (&server, &client, Direction::ToClient)]
        {
            to.set_nodelay(true)?;
            state.sockets.push(to.clone());
            let (shared, from, to, cuts) = (self.clone(), from.clone(), to.clone(), state.cuts);
            let link = link.clone();
            thread::spawn(move || shared.forward(&from, &to, direction, cuts, &link));
        }
        Ok(())
    }

    fn forward(&self, mut from: &TcpStream, mut to: &TcpStream, direction: Direction, cuts: u64, link: &Mutex<Link>) {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let length = from.read(&mut buffer).unwrap_or(0);
            if length > 0 {
                self.state.lock().count_step();
            }
            let (admitted, bytes_per_second) = {
                let state = &mut *self.state.lock();
                (link.lock().admit(direction, &buffer[..length], &mut state.planned_silence), state.bytes_per_second)
            };
            let Some(length) = admitted else {
                // Both sockets stay open until the next cut.
                let mut state = self.state.lock();
                return self.changed.wait_while(&mut state, |state| state.cuts == cuts);
            };
            if let Some(bytes_per_second) = bytes_per_second {
                thread::sleep(Duration::from_secs(length as u64) / bytes_per_second);
            }
            if !self.await_passage(direction, cuts) || length == 0 || to.write_all(&buffer[..length]).is_err() {
                return drop(to.shutdown(Shutdown::Write));
            }
        }
    }

    /// Sits out a stall, and says whether the link is still whole.
    fn await_passage(&self, direction: Direction, cuts: u64) -> bool {
        let (mut state, index) = (self.state.lock(), direction as usize);
        state.holding[index] += 1;
        self.changed.wait_while(&mut state, |state| state.stalled[index] && state.cuts == cuts);
        state.holding[index] -= 1;
        state.cuts == cuts
    }
}
