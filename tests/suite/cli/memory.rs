//! Under a cap on memory, the command refuses and never aborts.

use super::{Desk, gzip};

#[test]
fn a_few_lines_cannot_claim_gigabytes() {
    let desk = Desk::new();
    desk.write("rows.svm", "1 1:1 9000000:2\n2 1:2\n");
    desk.assert_fails("fit rows.svm --lambda 1", 2, "the limit is 1048576");
    desk.write("line.gz", [gzip(&[b'7'; 1 << 20]).repeat(129), gzip(b"\n1\n")].concat());
    desk.assert_fails("fit line.gz --target x0", 2, "longer than 128 MiB");
    desk.write("deep.npy", [&b"\x93NUMPY\x01\x00\x00\x10"[..], &[b'('; 1 << 12]].concat());
    desk.assert_fails("fit deep.npy --target x0", 2, "plain array");
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_is_a_refusal() {
    let desk = Desk::new();
    desk.write("rows.svm", "1 1:1 1000000:2\n2 1:2\n");
    desk.write("line.gz", gzip(&[b'7'; 1 << 20]).repeat(120));
    for line in ["rows.svm --lambda 1 --eta 1", "line.gz --target x0"] {
        let (status, _, messages) =
            desk.shell(&format!("ulimit -d 100000; \"$PROXFIT\" fit {line} --threads 1"));
        assert!(status == 2 && messages.contains("memory"), "{line}: {messages}");
    }
}
