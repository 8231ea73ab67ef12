//! Intervals, repeatability, and the forms of a report.

use flecc_planner::{Estimate, Measure};
use serde_json::json;

use crate::{assert_near, run, try_run};

/// Its mean latency is 100 ms times the 7 in 10 reads that miss.
fn uniform(settings: &str) -> String {
    format!(
        "{settings}\ndata.keys = 10
        clients.c = {{ round_trip = '100ms', capacity = 3, workload = {{ warm_up = 6, sections = 24 }} }}"
    )
}

#[test]
fn an_interval_follows_students_t() {
    // The standard errors are 1 and √½, and the 97.5th percentiles of t are 12.706 and 2.776.
    assert_near(Estimate::of(&[1.0, 3.0]).unwrap().margin.unwrap(), 12.706, 1e-3);
    let five = Estimate::of(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
    assert_near(five.margin.unwrap(), 2.776 * 0.5f64.sqrt(), 1e-3);
    assert_eq!(five.to_string(), "3.00 ± 1.96");
    assert_eq!((Estimate::of(&[4.0]).unwrap().margin, Estimate::of(&[])), (None, None));
}

#[test]
fn about_19_intervals_in_20_hold_the_true_mean() {
    let holds = |seed: &u32| {
        let point = run(&uniform(&format!("seed = {seed}\nrepetitions = 3")));
        let latency = point.get("c", Measure::LatencyMeanMs).unwrap();
        (latency.mean - 70.0).abs() <= latency.margin.unwrap()
    };
    let held = (0..100).filter(holds).count();
    assert!((88..=99).contains(&held), "{held} of 100");
}

#[test]
fn a_seed_gives_the_same_figures_and_another_seed_others() {
    let parts = |seed| run(&uniform(seed)).parts;
    assert_eq!(parts("seed = 5"), parts("seed = 5"));
    assert_ne!(parts("seed = 5"), parts("seed = 6"));
}

#[test]
fn tables_json_and_the_plot_show_each_value_of_a_sweep() {
    let text = "title = 'A <b> & c'\ndata.keys = 1
        clients.c = { capacity = 0, workload.sections = 2 }
        sweep = { setting = 'clients.c.round_trip', values = ['1s', '20ms'] }";
    let report = try_run(text).unwrap();
    let latency = &report.tables()[0];
    assert_eq!(latency.header[..3], ["round_trip", "clients", "mean ms"]);
    assert_eq!([&latency.rows[0][..3], &latency.rows[1][..3]], [["1s", "c", "1000"], ["20ms", "c", "20"]]);

    let point = &serde_json::to_value(&report).unwrap()["points"][1];
    assert_eq!(point["value"], "20ms");
    assert_eq!(point["parts"][0]["figures"]["latency_p99_ms"], json!({ "mean": 20.0, "margin": 0.0, "runs": 10 }));

    let svg = report.to_svg().unwrap();
    assert!(svg.contains("A &lt;b&gt; &amp; c") && svg.contains("clients.c.round_trip (ms)"), "{svg}");
}

#[test]
fn a_plot_has_a_place_for_words_and_for_a_plan_without_a_sweep() {
    let modes = uniform("sweep = { setting = 'clients.c.mode', values = ['strong', 'weak'] }");
    assert!(try_run(&modes).unwrap().to_svg().unwrap().contains("1 is strong, 2 is weak"));
    assert!(try_run(&uniform("")).unwrap().to_svg().unwrap().contains("no sweep"));
}
