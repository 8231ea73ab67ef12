//! The result of a run, for people and as JSON.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::audit::Audit;
use crate::measures::{ModeSummary, Outcomes};

/// The text report lists this many faulty flights. The JSON has them all.
const LISTED_FAULTS: usize = 10;

/// Everything that a run found.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The name of this run's tally in each flight's `sold_by`.
    pub seller: String,
    /// The travel agents.
    pub agents: usize,
    /// How long they sold.
    pub seconds: f64,
    /// How the clients fared.
    #[serde(flatten)]
    pub outcomes: Outcomes,
    /// The seats, as promised and as stored.
    #[serde(flatten)]
    pub audit: Audit,
    /// Browsing.
    pub weak: ModeSummary,
    /// Buying, with the switch to strong mode.
    pub strong: ModeSummary,
    /// The protocol messages that the agents sent and received.
    pub messages: u64,
}

impl Report {
    /// Whether every seat is accounted for, and no strong section saw stale data.
    pub fn passed(&self) -> bool {
        self.audit.faults.is_empty() && self.strong.stale == 0
    }

    fn write_sales(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { agents, seconds, messages, outcomes, audit, .. } = self;
        let Outcomes { clients, bought, refused, refused_at_purchase, failed, in_doubt, first_error } = outcomes;
        let Audit { flights, seats, confirmed, unknown, sold, sold_before, sold_by_others, sold_out, .. } = audit;
        writeln!(f, "Flights    {flights} with {seats} seats; {sold_out} sold out")?;
        writeln!(f, "Clients    {clients} at {agents} agents in {seconds:.1} s; {bought} bought")?;
        writeln!(f, "Seats      {confirmed} confirmed to clients, {sold} sold in the store")?;
        if sold_before + sold_by_others > 0 {
            writeln!(f, "           besides {sold_before} sold earlier and {sold_by_others} by others meanwhile")?;
        }
        writeln!(f, "Refused    {refused} clients, of whom {refused_at_purchase} had seen free seats while browsing")?;
        if let Some(error) = first_error {
            writeln!(f, "Errors     {failed} clients bought nothing; {in_doubt} are in doubt about {unknown} seats")?;
            writeln!(f, "           the first: {error}")?;
        }
        writeln!(f, "Messages   {messages}, or {:.1} a client", *messages as f64 / (*clients).max(1) as f64)
    }

    fn write_modes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "Mode            sections   median ms      p99 ms   stale   most sales missed   oldest ms")?;
        for (name, mode) in [("weak (browse)", &self.weak), ("strong (buy)", &self.strong)] {
            write!(f, "{name:<14}{:>10}{:>12.4}{:>12.4}", mode.sections, mode.latency_median_ms, mode.latency_p99_ms)?;
            writeln!(f, "{:>8}{:>20}{:>12.1}", mode.stale, mode.missed_sales_max, mode.staleness_max_ms)?;
        }
        Ok(())
    }

    fn write_verdict(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Audit { oversold, lost, unconfirmed, faults, .. } = &self.audit;
        let verdict = if self.passed() { "passed" } else { "FAILED" };
        write!(f, "Audit {verdict}: {oversold} seats oversold, {lost} lost, {unconfirmed} sold to nobody")?;
        write!(f, "; {} stale strong sections", self.strong.stale)?;
        for fault in faults.iter().take(LISTED_FAULTS) {
            write!(f, "\n  flight {}: {} oversold, {} lost", fault.id, fault.oversold, fault.lost)?;
            write!(f, ", {} sold to nobody", fault.unconfirmed)?;
        }
        if faults.len() > LISTED_FAULTS {
            write!(f, "\n  and {} more flights", faults.len() - LISTED_FAULTS)?;
        }
        Ok(())
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_sales(f)?;
        writeln!(f)?;
        self.write_modes(f)?;
        writeln!(f)?;
        self.write_verdict(f)
    }
}
