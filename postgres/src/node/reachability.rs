//! Whether the nodes can reach each other, and whether this one should own components.
//!
//! Each node probes every advertised URL, its own too, and tells the others what it finds through the
//! database. A node that no other can reach *stands aside*: it says that it is draining, as one that stops
//! does, and so hands its components over and is given none. Only a node itself decides that, and one
//! peer that reaches it is enough to keep it serving.
//!
//! None of this is needed for safety. Nodes of earlier versions send no findings, and heed the draining.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::Duration;

use flecc_protocol::Time;

use super::roll::NodeId;

/// How often unchanged findings are sent again, for the nodes that have missed them.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// A node that has sent nothing for this long after it was first seen is of an earlier version.
const FIRST_REPORT: Duration = Duration::from_millis(2500);

/// A notification holds 8,000 bytes.
const MOST_FINDINGS: usize = 350;

/// A failed probe is repeated after this long, and then after twice as long each time.
const FIRST_RETRY: Duration = Duration::from_millis(20);

/// Timings go by the lease term, but not by one so short that a busy machine would look unreachable.
const SHORTEST_TERM: Duration = Duration::from_millis(500);

/// A node returns once it has been reachable for two terms. That doubles with each relapse, up to this many.
const LONGEST_WAIT_TERMS: u32 = 64;

/// What one node has found of one URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Finding {
    Reached,
    Unreached,
    /// It has reached no other URL either, so the fault may be its own.
    Unsure,
}

const SYMBOLS: [(Finding, char); 3] = [(Finding::Reached, '+'), (Finding::Unreached, '-'), (Finding::Unsure, '?')];

type Findings = BTreeMap<NodeId, Finding>;

/// This node's probes of one URL.
#[derive(Default)]
struct Probes {
    /// When the last one that succeeded began.
    last_success: Option<Time>,
    /// The failures since: how many, and when the first began and ended.
    failures: Option<(u32, Time, Time)>,
    is_down: bool,
}

/// A node that renews its lease, as the last survey shows it.
pub(super) struct Peer<'a> {
    pub id: NodeId,
    pub url: &'a str,
    pub is_draining: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    /// It has joined, and nobody has reached it yet.
    New,
    Serving {
        since: Time,
    },
    Unreachable,
    Returning {
        at: Time,
    },
}

pub(super) struct Reachability {
    id: NodeId,
    term: Duration,
    probes: BTreeMap<NodeId, Probes>,
    /// Each node's latest findings, this one's among them.
    reports: BTreeMap<NodeId, Findings>,
    first_seen: BTreeMap<NodeId, Time>,
    /// What this node last sent, and when.
    sent: (Findings, Time),
    /// Whether each node can be reached, where that is known.
    verdicts: BTreeMap<NodeId, bool>,
    standing: Standing,
    /// How many terms the next return takes.
    wait_terms: u32,
}

impl Reachability {
    pub fn new(id: NodeId, term: Duration) -> Self {
        Self {
            id,
            term: term.max(SHORTEST_TERM),
            probes: BTreeMap::new(),
            reports: BTreeMap::new(),
            first_seen: BTreeMap::new(),
            sent: (Findings::new(), Time::ZERO),
            verdicts: BTreeMap::new(),
            standing: Standing::New,
            wait_terms: 1,
        }
    }

    pub fn stands_aside(&self) -> bool {
        !matches!(self.standing, Standing::Serving { .. })
    }

    pub fn is_unreachable(&self, node: NodeId) -> bool {
        self.verdicts.get(&node) == Some(&false)
    }

    /// Whether this node's probes of `node` last succeeded or have failed for long, if either is so.
    pub fn reaches(&self, node: NodeId) -> Option<bool> {
        let probes = self.probes.get(&node)?;
        (probes.is_down || probes.last_success.is_some()).then_some(!probes.is_down)
    }

    /// Takes a probe's result, and says how long to wait before the next.
    pub fn note_probe(&mut self, node: NodeId, began: Time, has_answered: bool, now: Time) -> Duration {
        let (probes, interval) = (self.probes.entry(node).or_default(), self.term / 4);
        if has_answered {
            *probes = Probes { last_success: Some(began), ..Probes::default() };
            return interval;
        }
        let (count, first_began, _) = probes.failures.get_or_insert((0, began, now));
        *count = count.saturating_add(1);
        probes.is_down |= *count > 1 && now - *first_began >= self.term * 3 / 4;
        interval.min(FIRST_RETRY * (1 << (*count - 1).min(16)))
    }

    /// Takes another node's findings. What is not understood may be from a later version, and is passed over.
    pub fn hear(&mut self, report: &str) {
        let mut words = report.split(' ');
        let Some(reporter) = words.next().and_then(|id| id.parse().ok()).filter(|id| *id != self.id) else { return };
        let read = |word: &str| {
            SYMBOLS.iter().find_map(|(finding, symbol)| Some((word.strip_suffix(*symbol)?.parse().ok()?, *finding)))
        };
        self.reports.insert(reporter, words.filter_map(read).collect());
    }

    /// Reports may have been missed, so a node that has sent none gets its time anew.
    pub fn note_missed_reports(&mut self) {
        self.first_seen.clear();
    }

    /// This node's findings if it is time to send them, and whether they have changed.
    pub fn next_report(&mut self, now: Time) -> Option<(String, bool)> {
        let findings = self.reports.get(&self.id).filter(|_| self.first_seen.len() > 1)?;
        let has_changed = *findings != self.sent.0;
        if !has_changed && now - self.sent.1 < REPORT_INTERVAL {
            return None;
        }
        let mut report = self.id.to_string();
        for (node, finding) in findings.iter().take(MOST_FINDINGS) {
            let symbol = SYMBOLS.iter().find(|(own, _)| own == finding).map_or('?', |(_, symbol)| *symbol);
            let _ = write!(report, " {node}{symbol}");
        }
        self.sent = (findings.clone(), now);
        Some((report, has_changed))
    }

    /// Decides anew. `peers` has this node too. What is known of any other is dropped: a node that misses
    /// its renewals is the lease's business.
    pub fn judge(&mut self, peers: &[Peer<'_>], now: Time) {
        let is_present = |id: &NodeId| peers.iter().any(|peer| peer.id == *id);
        self.probes.retain(|id, _| is_present(id));
        self.reports.retain(|id, _| is_present(id));
        self.first_seen =
            peers.iter().map(|peer| (peer.id, self.first_seen.get(&peer.id).copied().unwrap_or(now))).collect();
        self.reports.insert(self.id, self.findings());
        self.verdicts = peers.iter().filter_map(|peer| Some((peer.id, self.verdict(peer, peers, now)?))).collect();
        let Some(own) = peers.iter().find(|peer| peer.id == self.id) else { return };
        let has_heir =
            peers.iter().any(|peer| peer.url != own.url && !peer.is_draining && !self.is_unreachable(peer.id));
        self.advance(own.url, has_heir, now);
    }

    fn findings(&self) -> Findings {
        let last_success = self.probes.values().filter_map(|probes| probes.last_success).max();
        let findings = self.probes.iter().filter_map(|(node, probes)| {
            let has_way_out = probes.failures.is_some_and(|(_, _, first_ended)| last_success > Some(first_ended));
            let finding = match self.reaches(*node)? {
                true => Finding::Reached,
                false if has_way_out || *node == self.id => Finding::Unreached,
                false => Finding::Unsure,
            };
            Some((*node, finding))
        });
        findings.collect()
    }

    /// True if any other node reaches `target`, and false if none does. For those that cannot tell,
    /// the target's probe of its own URL stands in.
    fn verdict(&self, target: &Peer<'_>, peers: &[Peer<'_>], now: Time) -> Option<bool> {
        let finding_of = |reporter: NodeId| match self.reports.get(&reporter) {
            Some(findings) => findings.get(&target.id).copied(),
            None => (now - self.first_seen[&reporter] >= FIRST_REPORT).then_some(Finding::Unsure),
        };
        // A node at the same URL is its own former self.
        let findings = peers.iter().filter(|peer| peer.url != target.url).map(|peer| match finding_of(peer.id) {
            Some(Finding::Unsure) => finding_of(target.id),
            finding => finding,
        });
        let findings: Vec<_> = findings.collect();
        if findings.contains(&Some(Finding::Reached)) {
            return Some(true);
        }
        (!findings.is_empty() && findings.iter().all(|finding| *finding == Some(Finding::Unreached))).then_some(false)
    }

    /// Without an heir, a node that only its own clients reach is better than none.
    fn advance(&mut self, url: &str, has_heir: bool, now: Time) {
        let serving = Standing::Serving { since: now };
        self.standing = match (self.standing, self.verdicts.get(&self.id)) {
            (Standing::Serving { .. }, _) if !has_heir => return,
            (Standing::New, _) if !has_heir => serving,
            _ if !has_heir => {
                tracing::warn!("no other node can take components, so this one takes them again");
                serving
            }
            (Standing::New, Some(true)) => serving,
            (Standing::Returning { .. }, Some(false)) => Standing::Unreachable,
            (earlier @ (Standing::New | Standing::Serving { .. }), Some(false)) => {
                tracing::warn!(
                    url,
                    "the other nodes cannot reach this one, which gives up its components until they can"
                );
                let is_relapse =
                    matches!(earlier, Standing::Serving { since } if now - since < self.term * LONGEST_WAIT_TERMS);
                self.wait_terms = if is_relapse { LONGEST_WAIT_TERMS.min(self.wait_terms * 2) } else { 2 };
                Standing::Unreachable
            }
            (Standing::Unreachable, Some(true)) => Standing::Returning { at: now + self.term * self.wait_terms },
            (Standing::Returning { at }, Some(true)) if at <= now => {
                tracing::info!("the other nodes reach this one, which takes components again");
                serving
            }
            (unchanged, _) => unchanged,
        };
    }
}

#[cfg(test)]
mod tests;
