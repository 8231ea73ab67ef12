//! Inputs to start from: the frames of real sessions between the two machines, and sets in JSON.

use flecc_protocol::message::{PROTOCOL_VERSION, Question, ToDirectory};
use flecc_protocol::{KeyType, wire};

use crate::application::Application;
use crate::frames::{frames_of, record};
use crate::site::{Site, spec};

/// Actions of [`Application::act`]: the first client's in small letters, the second's in capitals.
const SESSIONS: [&str; 7] = ["swSWrRwcCg", "dwwSRwDWrpc", "kwKWPplwwpLc", "kwSWWlwnpcG", "swtrmwSWpl", "dwKLnrg", "sS"];

const SETS: [&str; 5] = [
    r#"{"n":{"min":1,"max":99}} {"n":[{"values":[7,300]},{"min":50}]} {"n":"all","s":{"values":[]}}"#,
    r#"{"s":{"min":"a","below":"m"}} {"s":[{"max":"c"},{"values":["m","m\u0000",""]}]} {"s":{"min":"é"}}"#,
    r#"{"n":{"min":-9223372036854775808,"below":0}} {"n":{"values":[9223372036854775807]},"r":{}} {}"#,
    r#"{"n":{"max":3},"n":[[{"min":4}],"all"]} {"r":{"values":[1]},"s":{"below":"b"}} {"n":{"min":9,"max":1}}"#,
    r#"{"n":{"values":[1,"a"]}} {"other":"all"} {"s":{"min":null,"max":"z"}}"#,
];

/// The inputs for `requests` and for `replies` that repeat a session.
fn record_session(actions: &str) -> (Vec<u8>, Vec<u8>) {
    let (mut site, mut clients) = (Site::new(), [Application::new(0), Application::new(1)]);
    let (mut requests, mut replies) = (Vec::new(), Vec::new());
    for action in actions.bytes() {
        clients[usize::from(action.is_ascii_uppercase())].act(action.to_ascii_lowercase());
        // A frame with no message in it.
        replies.extend(record(action, &[0]));
        while let Some((socket, sent)) =
            (0..).zip(clients.iter_mut().map(Application::run)).find(|(_, sent)| !sent.is_empty())
        {
            for request in sent {
                requests.extend(record(socket, &frames_of(&request).concat()));
                site.receive(socket.into(), request);
            }
            for (connection, reply) in site.run() {
                replies.extend(if connection == 0 { record(0, &frames_of(&reply).concat()) } else { Vec::new() });
                clients[usize::from(connection != 0)].receive(reply);
            }
        }
    }
    (requests, replies)
}

/// Questions, each cut into a `PART` and a `LAST` frame as a long message would be.
fn questions() -> Vec<u8> {
    let wider = spec().property("new", KeyType::String);
    let questions = [Question::Probe, Question::Define("C".into(), wider), Question::Conflicts("C".into())];
    let records = questions.into_iter().flat_map(|question| {
        let bytes = wire::to_bytes(&ToDirectory::Ask { protocol: PROTOCOL_VERSION, question });
        let (part, last) = bytes.split_at(bytes.len() / 2);
        [record(2, &[&[1], part].concat()), record(2, &[&[2], last].concat())].concat()
    });
    records.collect()
}

/// Each seed with the name of its target.
pub fn all() -> Vec<(&'static str, Vec<u8>)> {
    let sessions = SESSIONS.into_iter().map(record_session);
    let wire = sessions.flat_map(|(requests, replies)| [("requests", requests), ("replies", replies)]);
    let asked = [record_session("swKL").0, questions()].concat();
    let sets = SETS.map(|sets| ("property_sets", sets.replace(' ', "\n").into_bytes()));
    wire.chain([("requests", asked)]).chain(sets).collect()
}
