//! An input for a wire target is a list of records: one byte that says what happens, then a frame.

use std::fmt::Debug;

use flecc_protocol::wire::{Inbox, Message, Outbox};

/// Stands between records. A length would go wrong whenever the fuzzer inserts a byte, and neither
/// CBOR's heads nor UTF-8 use this one.
const SEPARATOR: u8 = 0xfe;

/// Low enough for an input to exceed.
pub const MESSAGE_BYTES: usize = 2048;

pub fn records(input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    input.split(|byte| *byte == SEPARATOR).filter_map(<[u8]>::split_first).map(|(control, frame)| (*control, frame))
}

pub fn record(control: u8, frame: &[u8]) -> Vec<u8> {
    [&[control], frame, &[SEPARATOR]].concat()
}

pub fn frames_of(message: &impl Message) -> Vec<Vec<u8>> {
    let mut outbox = Outbox::default();
    outbox.push(message);
    std::iter::from_fn(|| outbox.next_frame()).collect()
}

pub fn assert_round_trip<M: Message + Debug + PartialEq>(message: &M) {
    let mut inbox = Inbox::<M>::new(usize::MAX);
    let again: Vec<_> = frames_of(message).iter().flat_map(|frame| inbox.receive(frame).unwrap()).collect();
    assert_eq!(again, std::slice::from_ref(message), "a message changed on its way through the wire");
}
