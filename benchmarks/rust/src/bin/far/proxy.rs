//! The far link: a proxy on loopback that holds bytes back, and counts the messages among them.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use flecc_benchmarks::Result;
use flecc_protocol::message::{FromView, ToClient, ToDirectory, ToView};
use flecc_protocol::wire::{Inbox, Message};
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_tungstenite::tungstenite::{self, WebSocket};

/// What has crossed the link.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// Whatever goes to the root and is answered, other than a renewal.
    pub calls: u64,
    pub recalls: u64,
    pub renewals: u64,
    /// Streams that were not Flecc's messages, and so went uncounted.
    undecoded: u64,
}

impl Counts {
    fn count_up(&mut self, message: ToDirectory) {
        use FromView::{Acquire, Open, Pull, Push};
        match message {
            ToDirectory::Renew { .. } => self.renewals += 1,
            ToDirectory::Hello { .. }
            | ToDirectory::Ask { .. }
            | ToDirectory::View(_, Open { .. } | Acquire { .. } | Pull { .. } | Push(_)) => self.calls += 1,
            _ => {}
        }
    }

    fn count_down(&mut self, message: ToClient) {
        self.recalls += u64::from(matches!(message, ToClient::View(_, ToView::Recall { .. })));
    }
}

/// It serves until the process ends.
pub struct Proxy {
    pub url: String,
    counts: Arc<Mutex<Counts>>,
}

impl Proxy {
    pub fn start(root: &str, round_trip: Duration) -> Result<Self> {
        let (listener, root) = (TcpListener::bind("127.0.0.1:0")?, root.trim_start_matches("http://").to_owned());
        let proxy = Self { url: format!("http://{}", listener.local_addr()?), counts: Arc::default() };
        let counts = proxy.counts.clone();
        // A connection that cannot be passed on is closed, which its client reports.
        thread::spawn(move || {
            listener.incoming().flatten().for_each(|near| _ = join(near, &root, round_trip, &counts))
        });
        Ok(proxy)
    }

    /// What has crossed since this was last called.
    pub fn take_counts(&self) -> Result<Counts> {
        let counts = std::mem::take(&mut *self.counts.lock().map_err(|_| "the proxy has failed")?);
        if counts.undecoded > 0 {
            Err("the far link carried something that the proxy cannot count".into())
        } else {
            Ok(counts)
        }
    }
}

fn join(near: TcpStream, root: &str, round_trip: Duration, counts: &Arc<Mutex<Counts>>) -> io::Result<()> {
    let far = TcpStream::connect(root)?;
    let (up, down) = (Tap::new(&near, &far, round_trip / 2)?, Tap::new(&far, &near, round_trip / 2)?);
    let [for_up, for_down] = [counts.clone(), counts.clone()];
    thread::spawn(move || up.pass(Role::Server, &for_up, Counts::count_up));
    thread::spawn(move || down.pass(Role::Client, &for_down, Counts::count_down));
    Ok(())
}

/// One direction of a connection. Whatever is read from it also goes on its way, unchanged.
struct Tap {
    source: TcpStream,
    delay: Duration,
    on_the_way: Sender<(Instant, Vec<u8>)>,
}

impl Tap {
    fn new(source: &TcpStream, target: &TcpStream, delay: Duration) -> io::Result<Self> {
        let (target, (on_the_way, arriving)) = (target.try_clone()?, mpsc::channel());
        target.set_nodelay(true)?;
        thread::spawn(move || deliver(&arriving, target));
        Ok(Self { source: source.try_clone()?, delay, on_the_way })
    }

    fn pass<M: Message>(mut self, role: Role, counts: &Mutex<Counts>, count: fn(&mut Counts, M)) {
        if self.skip_handshake().is_err() {
            return;
        }
        let (mut socket, mut inbox) = (WebSocket::from_raw_socket(self, role, None), Inbox::new(usize::MAX));
        while let Ok(frame) = socket.read() {
            let (tungstenite::Message::Binary(frame), Ok(mut counts)) = (frame, counts.lock()) else { continue };
            match inbox.receive(&frame) {
                Ok(messages) => messages.into_iter().for_each(|message| count(&mut counts, message)),
                Err(_) => counts.undecoded += 1,
            }
        }
    }

    fn skip_handshake(&mut self) -> io::Result<()> {
        let mut last = [0; 4];
        while last != *b"\r\n\r\n" {
            last.rotate_left(1);
            self.read_exact(&mut last[3..])?;
        }
        Ok(())
    }
}

impl Read for Tap {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        self.on_the_way.send((Instant::now() + self.delay, buffer[..length].to_vec())).map_err(io::Error::other)?;
        Ok(length)
    }
}

/// The decoder would answer pings and goodbyes, which is the far end's business.
impl Write for Tap {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn deliver(arriving: &Receiver<(Instant, Vec<u8>)>, mut target: TcpStream) -> io::Result<()> {
    for (due, bytes) in arriving {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        target.write_all(&bytes)?;
    }
    target.shutdown(Shutdown::Write)
}
