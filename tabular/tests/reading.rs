//! Files as people save them give the same rows, or an error that names the place.

use std::io::{self, Read};

use encoding_rs::{SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
use flecc_tabular::{Error, Row, Table, Text};

const PLAIN: &str = "id,city,seats\n1,Zürich,149\n2,São Paulo,55\n";

fn open(bytes: &[u8]) -> Result<Table<&[u8]>, Error> {
    Table::open(Text::new(bytes), &["id", "seats"])
}

fn rows(file: impl AsRef<[u8]>) -> Vec<Row> {
    open(file.as_ref()).unwrap().collect::<Result<_, _>>().unwrap()
}

fn cells(file: impl AsRef<[u8]>) -> Vec<String> {
    rows(file).iter().map(|row| row.cells().collect::<Vec<_>>().join("/")).collect()
}

#[track_caller]
fn assert_fails(file: impl AsRef<[u8]>, start: &str) {
    let error = open(file.as_ref()).and_then(Iterator::collect::<Result<Vec<_>, _>>).unwrap_err().to_string();
    assert!(error.starts_with(start), "{error}");
}

#[test]
fn every_usual_encoding_gives_the_same_rows() {
    let marked = format!("\u{feff}{PLAIN}");
    let mut files = vec![marked.clone().into_bytes(), WINDOWS_1252.encode(PLAIN).0.into_owned()];
    for text in [PLAIN, &marked] {
        files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    for file in files {
        assert_eq!(cells(&file), ["1/Zürich/149", "2/São Paulo/55"], "{file:?}");
    }
}

#[test]
fn every_usual_layout_gives_the_same_rows() {
    let layouts = [
        PLAIN.replace(',', ";"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', " | "),
        PLAIN.replace('\n', "\r\n"),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace('\n', ",\n"),
        PLAIN.replace("9\n", "9,\n").replace("5\n", "5,\n"),
        PLAIN.replace('\n', "\n\n  \n,,\n"),
        PLAIN.replace("id,city,seats", " ID ,City,\"SEATS \""),
        PLAIN.replace("Zürich", " \"Zürich\" "),
        PLAIN.trim_end().to_owned(),
        format!("sep=:\n{}", PLAIN.replace(',', ":")),
        format!("\"Winter\" flights; all, by id\nseats,204\n\n{PLAIN}"),
    ];
    for file in layouts {
        assert_eq!(cells(&file), ["1/Zürich/149", "2/São Paulo/55"], "{file:?}");
    }
}

#[test]
fn a_guessed_code_page_is_reported_however_late_it_shows() {
    for (encoding, city) in [(WINDOWS_1251, "Москва Шереметьево"), (SHIFT_JIS, "とうきょう国際空港")]
    {
        let text = format!("id,city,seats\n{}2,{city},5\n", "1,Rome,5\n".repeat(40_000));
        let file = encoding.encode(&text).0;
        let mut table = open(&file).unwrap();
        assert_eq!(table.by_ref().last().unwrap().unwrap().text(1), city);
        assert_eq!(table.guessed_encoding(), Some(encoding));
    }
    assert_eq!(open(PLAIN.as_bytes()).unwrap().guessed_encoding(), None);
}

#[test]
fn a_named_encoding_is_used_instead_of_a_guess() {
    let mut table = Table::open(Text::with_encoding(&b"city\n\xE8\n"[..], WINDOWS_1250), &[]).unwrap();
    assert_eq!(table.next().unwrap().unwrap().text(0), "č");
    assert_eq!(table.guessed_encoding(), None);
}

#[test]
fn a_letter_that_straddles_two_reads_stays_whole() {
    for padding in 65_518..65_524 {
        let city = format!("{}€", "x".repeat(padding));
        assert_eq!(rows(format!("id,seats,c\n1,,{city}\n"))[0].text(2), city);
    }
}

#[test]
fn quoted_cells_keep_their_spaces_delimiters_and_line_ends() {
    assert_eq!(cells("id,note,seats\n1,\" a,\"\"b\"\"\r\nc \",2\n3,\"\",\"4\""), ["1/ a,\"b\"\r\nc /2", "3//4"]);
}

#[test]
fn rows_have_the_line_numbers_that_an_editor_shows() {
    for line_end in ["\n", "\r\n", "\r"] {
        let file = "Title\n\nid,seats\n1,\"two\nlines\"\n\n\n2,5\n3,5".replace('\n', line_end);
        assert_eq!(rows(file).iter().map(Row::line).collect::<Vec<_>>(), [4, 8, 9], "{line_end:?}");
    }
}

#[test]
fn rows_come_before_the_source_is_read_to_its_end() {
    let mut source = b"id,seats\n1,2\n".chain(io::repeat(b'\n')).take(1 << 30);
    assert_eq!(Table::open(Text::new(&mut source), &["id"]).unwrap().next().unwrap().unwrap().text(1), "2");
    assert!(source.limit() > (1 << 30) - (1 << 20));
}

#[test]
fn an_endless_row_is_an_error_and_the_last_item() {
    for (start, filler, cause) in [("id\n\"", b'x', "longer than 16 MiB"), ("id\n", b',', "more than 16384 cells")] {
        let mut table = Table::open(Text::new(start.as_bytes().chain(io::repeat(filler))), &["id"]).unwrap();
        let error = table.next().unwrap().unwrap_err().to_string();
        assert!(error.starts_with("row 2") && error.contains(cause), "{error}");
        assert!(table.next().is_none());
    }
}

#[test]
fn a_file_without_a_usable_header_says_why() {
    assert_fails("", "the file is empty");
    assert_fails("\u{feff}\r\n \r\n", "the file is empty");
    assert_fails(b"PK\x03\x04rest", "the file is a workbook");
    assert_fails("Title\nid;places\n1;2\n", "row 2: the header has no column \"seats\"; it has \"id, places\"");
    assert_fails("1,149\n", "row 1: the header has no column \"id\" or \"seats\"");
    assert_fails("id,seats,Seats\n", "row 1, column 3 (Seats): column 2 has the same name");
    assert_fails("\"id,seats\n1,2\n", "row 1, column 1: the quote that opens this cell is never closed");
}

#[test]
fn a_faulty_row_is_named_with_its_column() {
    assert_fails("id,city,seats\n1,Rome\n", "row 2, column 3 (seats): the header has 3 cells, but this row has 2");
    assert_fails("id,seats\n1,1,234\n", "row 2, column 3: the header has 2 cells, but this row has 3");
    assert_fails("id,seats,note\n1,5,\n2,1,234,\n", "row 3, column 4: the header has 3 cells, but this row has 4");
    assert_fails("id,,seats\n1,x,2\n", "row 2, column 2: the cell has a value, but the header gives");
    assert_fails("id,seats\n1,\"2\n3,4\n", "row 2, column 2: the quote that opens this cell is never closed");
    assert_fails("id,city,seats\n1,\"Rome,2\n3,\"Oslo\",4\n", "row 2, column 2 (city): text follows");
    assert_fails([PLAIN.as_bytes(), b"3,Orl\xE9ans,9\n"].concat(), "row 4, column 2 (city): the cell has bytes");
}

#[test]
fn reading_goes_on_after_a_ragged_row() {
    let outcomes: Vec<bool> = open(b"id,seats\n1\n2,5\n").unwrap().map(|row| row.is_ok()).collect();
    assert_eq!(outcomes, [false, true]);
}

#[test]
fn whole_numbers_are_read_only_where_they_are_sure() {
    let read = |cell: &str| rows(format!("id;seats\n1;{cell}\n"))[0].integer(1).map_err(|error| error.to_string());
    for cell in ["120", "+120", "0120", "120.0", "120,00", "1.2E+02", "\" 120 \""] {
        assert_eq!(read(cell), Ok(120), "{cell}");
    }
    assert_eq!(read("-9223372036854775807"), Ok(-i64::MAX));
    let faults = [
        ("1.234", "ambiguous"),
        ("1,000", "ambiguous"),
        ("1.5", "not a whole number"),
        ("NaN", "not a whole number"),
        ("inf", "not a whole number"),
        ("1.23457E+11", "rounded"),
        ("9223372036854775808", "64 bits"),
        ("", "empty"),
    ];
    for (cell, cause) in faults {
        let error = read(cell).unwrap_err();
        assert!(error.starts_with("row 2, column 2 (seats): ") && error.contains(cause), "{error}");
    }
}
