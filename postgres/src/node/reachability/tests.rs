use super::*;

const TERM: Duration = Duration::from_secs(1);
const TICKS_PER_TERM: u32 = 8;
const NONE: Vec<NodeId> = Vec::new();
const URLS: [&str; 3] = ["a", "b", "c"];

/// Nodes that probe and report at every tick. `None` is one of an earlier version.
struct Nodes {
    nodes: Vec<Option<Reachability>>,
    now: Time,
}

impl Nodes {
    fn joining(are_current: &[bool]) -> Self {
        let nodes = are_current.iter().zip(0..).map(|(is_current, id)| is_current.then(|| Reachability::new(id, TERM)));
        Self { nodes: nodes.collect(), now: Time::ZERO }
    }

    fn serving(are_current: &[bool]) -> Self {
        let mut nodes = Self::joining(are_current);
        assert_eq!(nodes.run(4, |_, _| true).last(), Some(&NONE));
        nodes
    }

    fn aside(&self) -> Vec<NodeId> {
        self.nodes.iter().flatten().filter(|node| node.stands_aside()).map(|node| node.id).collect()
    }

    /// Each set of nodes that stands aside in turn, while `is_open(from, to)` says which probes succeed.
    fn run(&mut self, terms: u32, is_open: impl Fn(NodeId, NodeId) -> bool) -> Vec<Vec<NodeId>> {
        let mut history = vec![self.aside()];
        for _ in 0..terms * TICKS_PER_TERM {
            self.now = self.now + TERM / TICKS_PER_TERM;
            let (aside, now, mut reports) = (self.aside(), self.now, Vec::new());
            let peers = URLS.iter().zip(0..).map(|(url, id)| Peer { id, url, is_draining: aside.contains(&id) });
            let peers: Vec<_> = peers.take(self.nodes.len()).collect();
            for node in self.nodes.iter_mut().flatten() {
                peers.iter().for_each(|peer| _ = node.note_probe(peer.id, now, is_open(node.id, peer.id), now));
                node.judge(&peers, now);
                reports.extend(node.next_report(now));
            }
            self.nodes.iter_mut().flatten().for_each(|node| reports.iter().for_each(|(report, _)| node.hear(report)));
            history.push(self.aside());
        }
        history.dedup();
        history
    }
}

#[test]
fn a_node_that_no_other_reaches_stands_aside_within_two_terms_and_stays_there() {
    for count in [2, 3] {
        for reaches_itself in [false, true] {
            let mut nodes = Nodes::serving(&[true; 3][..count]);
            let is_open = |from, to| to != 0 || (from == 0 && reaches_itself);
            assert_eq!(nodes.run(2, is_open), [NONE, vec![0]]);
            assert_eq!(nodes.run(200, is_open), [vec![0]]);
            assert_eq!(nodes.run(3, |_, _| true), [vec![0], NONE]);
        }
    }
}

#[test]
fn a_node_whose_way_out_is_broken_unseats_nobody() {
    for are_current in [&[true, true][..], &[true, true, true], &[true, true, false]] {
        assert_eq!(Nodes::serving(are_current).run(20, |from, _| from != 0), [NONE]);
    }
    for are_current in [[true, true, true], [true, true, false]] {
        assert_eq!(Nodes::serving(&are_current).run(20, |from, to| from != 0 || to == 0), [NONE]);
    }
}

#[test]
fn whichever_links_are_broken_the_nodes_settle_and_one_serves() {
    for broken in 0..1 << 9 {
        let is_open = |from, to| broken >> (3 * from + to) & 1 == 0;
        for mut nodes in [Nodes::serving(&[true; 3]), Nodes::joining(&[true; 3])] {
            nodes.run(4, is_open);
            let history = nodes.run(3, is_open);
            assert!(history.len() == 1 && history[0].len() < 3, "{broken:09b}: {history:?}");
            let is_reached = |node: &NodeId| (0..3).any(|from| from != *node && is_open(from, *node));
            assert!(!history[0].iter().any(is_reached), "{broken:09b}: {history:?}");
        }
    }
}

#[test]
fn among_nodes_of_an_earlier_version_a_node_goes_by_its_own_probe() {
    let mut nodes = Nodes::serving(&[true, false, false]);
    assert_eq!(nodes.run(10, |_, to| to == 0), [NONE]);
    assert_eq!(nodes.run(2, |_, _| false), [NONE, vec![0]]);
}

#[test]
fn a_node_that_joins_unreachable_never_serves() {
    let mut nodes = Nodes::serving(&[true, true]);
    nodes.nodes.push(Some(Reachability::new(2, TERM)));
    assert_eq!(nodes.run(20, |from, to| to != 2 || from == 2), [vec![2]]);
}

#[test]
fn a_link_that_comes_and_goes_moves_components_ever_more_seldom() {
    let (mut nodes, mut moves) = (Nodes::serving(&[true; 3]), 0);
    for _ in 0..50 {
        moves += nodes.run(2, |_, to| to != 0).len() - 1 + nodes.run(5, |_, _| true).len() - 1;
    }
    assert_eq!((moves, nodes.aside()), (5, vec![0]));
}

#[test]
fn a_report_that_makes_no_sense_changes_nothing() {
    let mut nodes = Nodes::serving(&[true, true]);
    for report in ["", "x", "1 é 0", "1  - 99999999999999999999999-", "7 0-", "0 0-"] {
        nodes.nodes[0].as_mut().unwrap().hear(report);
        assert_eq!(nodes.run(1, |_, _| true), [NONE]);
    }
}
