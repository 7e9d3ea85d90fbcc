//! Damaged files, and those past a limit.

use std::io::{Cursor, Read, Write};

use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::formats::ARRAYS;
use super::{Desk, gzip};

/// Cuts the bytes short, changes one, or puts in something that a parser cares about.
fn damaged(mut bytes: Vec<u8>, rng: &mut fastrand::Rng) -> Vec<u8> {
    let pieces =
        ["\"", ",", ";", "\n", "\r", " ", "-", "#", "é", "4000000000", "1e999", "null", "0"];
    let place = rng.usize(..bytes.len());
    match rng.u8(..4) {
        0 => bytes.truncate(place),
        1 => bytes[place] = rng.u8(..),
        _ => drop(bytes.splice(place..place + rng.usize(..2), rng.choice(pieces).unwrap().bytes())),
    }
    bytes
}

/// An archive with sound checksums, one of whose members is damaged.
fn damaged_within(bytes: Vec<u8>, rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).unwrap();
    let (mut writer, chosen) =
        (ZipWriter::new(Cursor::new(Vec::new())), rng.usize(..archive.len()));
    let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for index in 0..archive.len() {
        let (mut member, mut contents) = (archive.by_index(index).unwrap(), Vec::new());
        member.read_to_end(&mut contents).unwrap();
        writer.start_file(String::from_utf8_lossy(member.name_raw()), options).unwrap();
        writer.write_all(&if index == chosen { damaged(contents, rng) } else { contents }).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

#[track_caller]
fn assert_survives(desk: &Desk, line: &str, bytes: &[u8]) {
    desk.write("damaged", bytes);
    let (status, _, messages) = desk.run(line);
    assert!(
        [0, 2].contains(&status),
        "{line}: {messages} for {:?}",
        String::from_utf8_lossy(bytes)
    );
}

#[test]
fn no_reader_panics() {
    let (desk, mut rng) = (Desk::new(), fastrand::Rng::with_seed(40));
    desk.write("text.csv", "Title\n;a;b;y\nr1;\"1,5\";u;6\nr2;1;v;10\nr3;NA;u;0\nr4;-1;v;4\n");
    desk.write("aligned.txt", "a  \"b c\"  y\n1  1  6\n1  -1  10\n-1  1  0\n-1  -1  4\n");
    desk.write("h.gz", gzip(&desk.read("h.csv")));
    let tables = [
        "h.csv",
        "text.csv",
        "aligned.txt",
        "h.gz",
        "book.xlsx",
        "none.parquet",
        "snappy.parquet",
        "types.parquet",
    ];
    for file in ARRAYS.into_iter().chain(["base1.svm"]).chain(tables) {
        let flags = match file {
            "types.parquet" => "y --drop list,day,instant,clock --missing mean",
            _ if tables.contains(&file) => "y --missing mean",
            _ => "y.npy",
        };
        let line = format!("fit damaged --lambda 1 --target {flags}");
        for _ in 0..40 {
            let is_archive = desk.read(file).starts_with(b"PK") && rng.bool();
            let damage = if is_archive { damaged_within } else { damaged };
            assert_survives(&desk, &line, &damage(desk.read(file), &mut rng));
        }
    }
    for _ in 0..60 {
        let priors = damaged(b"feature,lower,power,eta\na,0,4/3,1\nb,-inf,,\n".to_vec(), &mut rng);
        assert_survives(&desk, "fit h.csv --target y --lambda 1 --priors damaged", &priors);
    }
}

#[test]
fn no_model_file_causes_a_panic() {
    let (desk, mut rng) = (Desk::new(), fastrand::Rng::with_seed(41));
    desk.write("table", "a,g,y\n1,u,2\n3,u,6\n2,w,8\n8,v,20\n");
    for flags in ["", " --dictionary poly:2+haar:3@a"] {
        desk.text(&format!(
            "fit table --target y --lambda 0.1 --missing mean -o model.json{flags}"
        ));
        for _ in 0..100 {
            assert_survives(
                &desk,
                "predict damaged table",
                &damaged(desk.read("model.json"), &mut rng),
            );
        }
    }
    let model = String::from_utf8(desk.read("model.json")).unwrap();
    desk.write("damaged", model.replace("[\"u\",\"v\",\"w\"]", "[\"u\",\"v\"]"));
    desk.assert_fails(
        "predict damaged table",
        2,
        "the column \"g\" needs a finite mean for each of its 2 inputs",
    );
}

#[test]
fn a_claim_past_a_limit_is_refused() {
    let desk = Desk::new();
    let array: String = desk.read("f64.npy").iter().map(|&byte| char::from(byte)).collect();
    for (shape, words) in [
        ("(400000, 2), }", "cut short"),
        ("(4000000000, 90000), }", "GB of memory"),
        ("(4000000000, 90000000000), }", "claims the shape"),
    ] {
        let claim = array.replace(&format!("{:30}", "(4, 2), }"), &format!("{shape:30}"));
        desk.write("huge", claim.chars().map(|c| c as u8).collect::<Vec<_>>());
        desk.assert_fails("fit huge --target y.npy --lambda 1 --in-memory", 2, words);
    }
    let mut book = desk.read("book.xlsx");
    let directory = book.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    book[directory + 27] = 0xf0;
    let levels: String = (0..70_000).map(|row| format!("p{row},1\n")).collect();
    for (bytes, words) in [
        (book, "unpacks to over 1 GiB"),
        (gzip(&[b'7'; 1 << 20]).repeat(200), "longer than 128 MiB"),
        (b"1,".repeat(1 << 22), "more than 4194304 columns"),
        (format!("who,y\n{levels}").into(), "more than 65536 levels"),
        (b"1 1:1\n2 60000000:1\n".to_vec(), "with 2 entries the limit is 16777216"),
    ] {
        desk.write("huge", bytes);
        desk.assert_fails("fit huge --target y --lambda 1", 2, words);
    }
}
