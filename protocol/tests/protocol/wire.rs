//! Messages through frames and back.

use flecc_protocol::message::{Access, Fetch, FromView, Push, ToClient, ToDirectory};
use flecc_protocol::wire::{FRAME_BYTES, Inbox, Message, Outbox, to_bytes};
use flecc_protocol::{Address, Change, Error, ErrorKind, PropertySet, Value, Versioned};
use minicbor::Encoder;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::model::{cut_property_set, seeded};

fn push(value_bytes: usize) -> ToDirectory {
    let base = Some(Versioned { version: u64::MAX, value: Value::parse("1.50").unwrap() });
    let value = Some(Value::encode(&"x".repeat(value_bytes)).unwrap());
    let changes = vec![Change::new(Address::new("names", "\0é"), base, value)];
    ToDirectory::View(
        1,
        FromView::Push(Push {
            sequence: 2,
            settled_below: 1,
            fence: Some(3),
            resent: None,
            changes,
            key: None,
            as_of: None,
            call: None,
            relayed: None,
        }),
    )
}

fn acquire(scope: PropertySet) -> ToDirectory {
    let fetch = Fetch { scope, missing: PropertySet::new(), since: 7, ..Fetch::default() };
    ToDirectory::View(1, FromView::Acquire { request: 1, fetch, gather: true, access: Access::Write })
}

fn message() -> impl Strategy<Value = ToDirectory> {
    // Many lengths lie around the ends of frames.
    let near_an_end = (1..4_usize, 0..64_usize).prop_map(|(frames, short)| frames * FRAME_BYTES - short);
    prop_oneof![
        Just(ToDirectory::Resume),
        cut_property_set().prop_map(acquire),
        (0..FRAME_BYTES).prop_map(push),
        near_an_end.prop_map(push)
    ]
}

/// Moves up to `frames` frames.
fn carry<M: Message>(outbox: &mut Outbox, inbox: &mut Inbox<M>, frames: usize) -> Vec<M> {
    let frames = std::iter::from_fn(|| outbox.next_frame()).take(frames);
    frames
        .inspect(|frame| assert!(frame.len() <= FRAME_BYTES))
        .flat_map(|frame| inbox.receive(&frame).unwrap())
        .collect()
}

fn whole_frame(body: &[u8]) -> Vec<u8> {
    [&[0], body].concat()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn messages_arrive_whole_and_in_order_with_renewals_in_between(
        steps in vec((message(), any::<bool>(), 0..3_usize), 1..6),
    ) {
        let (mut outbox, mut inbox, mut arrived) = (Outbox::default(), Inbox::<ToDirectory>::new(usize::MAX), Vec::new());
        for (message, renews, frames) in &steps {
            outbox.push(message);
            if *renews {
                outbox.push(&ToDirectory::Renew { sent: 1 });
            }
            arrived.extend(carry(&mut outbox, &mut inbox, *frames));
        }
        arrived.extend(carry(&mut outbox, &mut inbox, usize::MAX));
        prop_assert!(arrived.iter().filter(|message| !message.is_urgent()).eq(steps.iter().map(|step| &step.0)));
        prop_assert_eq!(outbox.backlog_bytes(), 0);
    }

    #[test]
    fn a_damaged_frame_is_an_error_or_messages_that_can_be_sent_again(
        set in cut_property_set(), damage in vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let mut body = to_bytes(&acquire(set));
        for (index, byte) in damage {
            *index.get_mut(&mut body) = byte;
        }
        let mut inbox = Inbox::<ToDirectory>::new(usize::MAX);
        match inbox.receive(&whole_frame(&body)) {
            Err(error) => prop_assert_eq!(error.kind(), ErrorKind::Protocol),
            Ok(messages) => {
                let again: Vec<_> = messages.iter().flat_map(to_bytes).collect();
                prop_assert_eq!(inbox.receive(&whole_frame(&again)), Ok(messages));
            }
        }
    }
}

#[test]
fn the_latest_renewal_overtakes_a_message_that_is_half_sent() {
    let (mut outbox, mut inbox) = (Outbox::default(), Inbox::<ToDirectory>::new(usize::MAX));
    let sent = [push(3 * FRAME_BYTES), ToDirectory::Goodbye];
    sent.iter().for_each(|message| outbox.push(message));
    assert_eq!(carry(&mut outbox, &mut inbox, 1), []);
    [1, 2].into_iter().for_each(|sent| outbox.push(&ToDirectory::Renew { sent }));
    assert_eq!(carry(&mut outbox, &mut inbox, 1), [ToDirectory::Renew { sent: 2 }]);
    assert!(carry(&mut outbox, &mut inbox, usize::MAX) == sent);
}

#[test]
fn a_field_and_an_error_kind_from_a_later_version_are_passed_over() {
    let mut later = Encoder::new(Vec::new());
    // `Renewed`, with a second field.
    later.array(2).and_then(|e| e.u8(2)?.array(2)?.u8(7)?.map(1)?.str("new")?.array(1)?.f64(0.5)).unwrap();
    // `Closed`, with an unknown code and a third field in its error.
    later.array(2).and_then(|e| e.u8(4)?.array(1)?.array(3)?.str("new")?.str("why")?.bool(true)).unwrap();
    let messages = Inbox::<ToClient>::new(usize::MAX).receive(&whole_frame(later.writer())).unwrap();
    assert_eq!(messages, [ToClient::Renewed { sent: 7 }, ToClient::Closed(Error::new(ErrorKind::Other, "why"))]);
}

#[test]
fn a_frame_that_is_cut_short_unknown_or_past_the_limit_is_refused() {
    let kind = |frame: &[u8]| Inbox::<ToDirectory>::new(usize::MAX).receive(frame).unwrap_err().kind();
    let frame = whole_frame(&to_bytes(&push(10)));
    (2..frame.len()).for_each(|length| assert_eq!(kind(&frame[..length]), ErrorKind::Protocol));
    assert_eq!([kind(&[]), kind(&[9])], [ErrorKind::Protocol; 2]);

    let (mut outbox, mut inbox) = (Outbox::default(), Inbox::<ToDirectory>::new(FRAME_BYTES));
    outbox.push(&push(10 * FRAME_BYTES));
    let mut next = || inbox.receive(&outbox.next_frame().unwrap()).map_err(|error| error.kind());
    assert_eq!([next(), next()], [Ok(vec![]), Err(ErrorKind::LimitExceeded)]);
}
