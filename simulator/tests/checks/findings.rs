//! Races that the simulation has found and that no scenario reaches, on the real driver.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use flecc::blocking::Client;
use flecc::{ComponentSpec, Error, ErrorKind, HookError, Hooks, Image, Item, KeyType, PropertySet};
use flecc_directory::Directory;

/// One item. While it is there, the first merge fails, and the next rollback waits to be let go on
/// before it has found out that the item should not be there.
struct Cell {
    value: Option<u32>,
    merges: u32,
    merging: SyncSender<()>,
    go_on: Mutex<Receiver<()>>,
}

impl Hooks for Cell {
    fn extract(&self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        if self.merges == 1 {
            self.merging.send(())?;
            self.go_on.lock().unwrap().recv()?;
        }
        self.value.iter().for_each(|value| image.put("cells", 0, value));
        Ok(())
    }

    fn merge(&mut self, items: &[Item]) -> Result<(), HookError> {
        self.merges += u32::from(self.value.is_some());
        if self.merges == 1 {
            return Err("the rollback fails".into());
        }
        for item in items {
            self.value = item.decode()?;
        }
        Ok(())
    }
}

#[test]
fn a_read_whose_view_closes_during_a_rollback_never_sees_the_failed_write() {
    let directory = Directory::temporary().unwrap();
    let client = Client::embedded(&directory).unwrap();
    client.define("c", ComponentSpec::new().property("cells", KeyType::Integer)).unwrap();
    let ((merging, is_merging), (let_go, go_on)) = (sync_channel(1), sync_channel(1));
    let cell = Cell { value: None, merges: 0, merging, go_on: Mutex::new(go_on) };
    let view = client.view("c", PropertySet::of("cells", ..)).open(cell).unwrap();
    let failed = view.try_write(|cell| {
        cell.value = Some(7);
        Err::<(), _>(Error::new(ErrorKind::Other, "the section fails"))
    });
    assert!(failed.is_err());

    std::thread::scope(|threads| {
        let read = threads.spawn(|| view.read(|cell| cell.value));
        is_merging.recv().unwrap();
        let closed = view.close();
        let_go.send(()).unwrap();
        closed.unwrap();
        assert_eq!(read.join().unwrap().map_err(|error| error.kind()), Err(ErrorKind::Closed));
    });
}
