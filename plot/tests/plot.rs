//! Figures, read back as XML.

use flecc_plot::{Figure, Panel, Point, Series};
use roxmltree::Document;

fn figure(panel: Panel) -> Figure {
    Figure::new("title", "x").panel(panel)
}

fn line(points: &[(f64, f64)]) -> Panel {
    Panel::new("y").series(Series::line("series", points.iter().copied()))
}

fn texts(figure: &Figure) -> Vec<String> {
    let svg = figure.to_svg().unwrap();
    let document = Document::parse(&svg).unwrap();
    let texts = document.descendants().filter(|node| node.has_tag_name("text"));
    texts.map(|node| node.text().unwrap_or_default().trim().to_owned()).collect()
}

/// Where the first series' markers are, without the legend's.
fn markers(figure: &Figure) -> Vec<[i32; 2]> {
    let svg = figure.to_svg().unwrap();
    let document = Document::parse(&svg).unwrap();
    let circles = document.descendants().filter(|node| node.has_tag_name("circle")).skip(1);
    circles.map(|node| ["cx", "cy"].map(|name| node.attribute(name).unwrap().parse().unwrap())).collect()
}

#[test]
fn text_stays_text_wherever_it_is_given() {
    let text = "</text><b a=\"1\">&amp;\0é";
    let panel = Panel::new(text).heading(text).series(Series::points(text, [(1.0, 1.0)]));
    let figure = Figure::new(text, text).phase(text, 0.0..2.0).panel(panel);
    assert_eq!(texts(&figure).iter().filter(|found| **found == text.replace('\0', " ")).count(), 6);
}

#[test]
fn equal_steps_are_equally_far_apart_on_either_kind_of_axis() {
    let linear = line(&[(0.0, 10.0), (1.0, 20.0), (2.0, 30.0)]);
    let logarithmic = line(&[(0.0, 0.1), (1.0, 10.0), (2.0, 1000.0)]).logarithmic();
    for panel in [linear, logarithmic] {
        let [[x0, y0], [x1, y1], [x2, y2]] = markers(&figure(panel))[..] else { panic!("three markers") };
        assert!(x0 < x1 && y0 > y1, "right and up");
        assert!((x0 + x2 - 2 * x1).abs() <= 1 && (y0 + y2 - 2 * y1).abs() <= 1);
    }
}

#[test]
fn an_axis_has_round_ticks_from_zero_to_beyond_the_error_bars() {
    let panel = Panel::new("y").series(Series::points("series", [Point::new(0.3, 900.0).between(800.0, 1900.0)]));
    let texts = texts(&figure(panel));
    for tick in ["0", "500", "1,000", "2,000", "0.6"] {
        assert!(texts.iter().any(|text| text == tick), "{tick} in {texts:?}");
    }
}

#[test]
fn panels_stack_and_share_an_entry_in_the_legend() {
    let figure = figure(line(&[(1.0, 1.0)])).panel(line(&[(1.0, 1.0)]));
    assert_eq!(texts(&figure).iter().filter(|text| *text == "series").count(), 1);
    let [[upper_x, upper_y], [lower_x, lower_y]] = markers(&figure)[..] else { panic!("two markers") };
    assert!(upper_x == lower_x && upper_y < lower_y);
}

#[test]
fn data_without_extent_is_drawn() {
    for points in [&[][..], &[(0.0, 1.0)], &[(1e18, 1e-90), (1e18 + 128.0, 1e-90)], &[(-1e99, 1e99), (1e-320, 5.0)]] {
        for panel in [line(points), line(points).logarithmic()] {
            assert_eq!(markers(&figure(panel)).len(), points.len());
        }
    }
    assert_eq!(texts(&Figure::new("title", "x")), ["title", "x"]);
}

#[test]
fn a_value_with_no_place_on_its_axis_is_named() {
    let refusal = |panel| figure(panel).to_svg().unwrap_err().to_string();
    assert!(refusal(line(&[(f64::NAN, 1.0)])).ends_with(r#"the axis "x" has no place for NaN"#));
    assert!(refusal(line(&[(1.0, f64::INFINITY)])).ends_with(r#"the axis "y" has no place for inf"#));
    assert!(refusal(line(&[(1.0, 0.0)]).logarithmic()).ends_with(r#"the axis "y" has no place for 0.0"#));
}
