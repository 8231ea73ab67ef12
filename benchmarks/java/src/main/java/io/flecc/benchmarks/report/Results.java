package io.flecc.benchmarks.report;

import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import io.flecc.benchmarks.report.Comparison.Outcome;
import java.util.ArrayList;
import java.util.Collection;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** All that a run has found. */
public final class Results {
    final String conditions;
    final List<String> failures = new ArrayList<>();
    private final Map<Row, List<Figures>> passes = new HashMap<>();
    private final Map<Setup, Staleness> staleness = new EnumMap<>(Setup.class);

    /** The conditions name the machine, the versions and the length of the run. */
    public Results(String conditions) {
        this.conditions = conditions;
    }

    public void add(Figures pass) {
        passes.computeIfAbsent(pass.row(), row -> new ArrayList<>()).add(pass);
    }

    public void add(Staleness pass) {
        staleness.merge(pass.setup(), pass, Staleness::plus);
        if (pass.stale() > 0 && pass.setup().isNeverStale()) {
            fail(pass.setup().id() + " served " + pass.stale() + " stale reads, though it promises none");
        }
    }

    public void fail(String reason) {
        failures.add(reason);
    }

    /** A missed target is a finding. Only wrong data, or a trial that did not end, is a failure. */
    public boolean failed() {
        return !failures.isEmpty();
    }

    Map<Row, Figures> rows() {
        Map<Row, Figures> pooled = new LinkedHashMap<>();
        Row.all().stream().filter(passes::containsKey).forEach(row -> pooled.put(row, Figures.pool(passes.get(row))));
        return pooled;
    }

    Collection<Staleness> staleness() {
        return staleness.values();
    }

    List<Outcome> outcomes() {
        Map<Row, Figures> rows = rows();
        return Comparison.ALL.stream()
                .flatMap(comparison -> comparison.decide(rows).stream())
                .toList();
    }

    /** Returns one line. Nothing is rounded, so a ratio just short of its target never reads as meeting it. */
    public String json() {
        ObjectNode all = JsonNodeFactory.instance.objectNode();
        addOutcomes(all);
        ObjectNode rows = all.putObject("rows");
        rows().forEach((row, figures) -> rows.putObject(row.id())
                .put("median_per_second", figures.rate())
                .put("spread", figures.spread())
                .put("rounds", figures.rates().size())
                .put("p50_nanos", figures.p50Nanos())
                .put("p99_nanos", figures.p99Nanos())
                .put("worst_nanos", figures.worstNanos()));
        ObjectNode stale = all.putObject("stale_reads");
        staleness.forEach((setup, count) -> stale.putObject(setup.id())
                .put("stale", count.stale())
                .put("reads", count.reads())
                .put("writes", count.writes()));
        failures.forEach(all.putArray("failures")::add);
        return all.put("conditions", conditions).toString();
    }

    private void addOutcomes(ObjectNode all) {
        ObjectNode ratios = all.putObject("ratios");
        ObjectNode targets = all.putObject("targets");
        ArrayNode missed = all.putArray("missed");
        ObjectNode others = all.putObject("other_ratios");
        ObjectNode against = all.putObject("against");
        for (Outcome outcome : outcomes()) {
            against.put(outcome.name(), outcome.theirs().row().id());
            if (outcome.target() == null) {
                others.put(outcome.name(), outcome.ratio());
            } else {
                ratios.put(outcome.name(), outcome.ratio());
                targets.put(outcome.name(), outcome.target());
            }
            if (outcome.missed()) {
                missed.add(outcome.name());
            }
        }
    }
}
