use std::process::Stdio;

use serde_json::Value;

use super::{Desk, LOSSLAB, printed, wait_until};

const SWEEP: &str = "sweep clip.mp4 --loss-rate 3%,10% --method freeze,copy --seeds 3";

fn assert_same_results(desk: &Desk, one: &str, other: &str) {
    for name in ["results.csv", "runs.csv", "results.json", "report.html"] {
        assert_eq!(desk.read(&format!("{one}/{name}")), desk.read(&format!("{other}/{name}")), "{name}");
    }
}

#[test]
fn shards_under_gnu_parallel_merge_to_the_same_bytes() {
    let desk = Desk::new();
    let table = printed(desk.losslab(&format!("{SWEEP} --out whole")));
    let shards = format!("{SWEEP} --jobs 1 --out parts --shard {{}}/3 ::: 1 3");
    let mut parallel = desk.command("parallel");
    printed(parallel.env("HOME", desk.path("")).args(["--quote", LOSSLAB]).args(shards.split(' ')).output().unwrap());
    desk.assert_refuses("merge parts", 3, "--shard 2/3");
    printed(desk.losslab(&format!("{SWEEP} --out elsewhere --shard 2/3")));
    assert_eq!(printed(desk.losslab("merge parts elsewhere/shard-2-of-3.jsonl")), table);
    assert_same_results(&desk, "whole", "parts");
}

#[test]
fn it_resumes_after_a_kill() {
    let desk = Desk::new();
    let arguments = format!("{SWEEP} --jobs 1 --out killed");
    let mut child = desk.command(LOSSLAB).args(arguments.split(' ')).stdout(Stdio::null()).spawn().unwrap();
    let journal = || std::fs::read_to_string(desk.path("killed/shard-1-of-1.jsonl")).unwrap_or_default();
    wait_until(|| journal().lines().count() > 2);
    child.kill().unwrap();
    child.wait().unwrap();
    desk.assert_refuses(&arguments, 0, "runs were done before");
    assert_eq!(journal().lines().count(), 1 + 12);
    printed(desk.losslab(&format!("{SWEEP} --out whole")));
    assert_same_results(&desk, "whole", "killed");
}

#[test]
fn a_cell_is_the_mean_of_the_single_runs() {
    let desk = Desk::new();
    desk.convert("-c copy", "clip.ts");
    let fixed = "clip.ts --loss-rate 0.1 --bframes 1 --predictors none";
    let results = printed(desk.losslab(&format!("sweep {fixed} --bitrate 100,400 --seeds 2 --out sweep --json")));
    let cell = &serde_json::from_str::<Value>(&results).unwrap()["cells"][1];
    let runs = [1, 2].map(|seed| desk.summary(&format!("{fixed} --bitrate 400 --seed {seed}")).observed);
    assert_eq!(cell["channel"]["mse"]["mean"], runs.iter().map(|run| run.channel.unwrap().mse).sum::<f64>() / 2.0);
    assert_eq!(
        cell["end_to_end"]["ssim"]["mean"],
        runs.iter().map(|run| run.end_to_end.unwrap().ssim).sum::<f64>() / 2.0
    );
}

#[test]
fn a_folder_holds_one_sweep() {
    let desk = Desk::new();
    let sweep = "sweep clip.mp4 --predictors none --seeds 1 --out sweep";
    printed(desk.losslab(sweep));
    let results = desk.read("sweep/results.csv");
    desk.assert_refuses(&format!("{sweep} --loss-rate 0.1"), 2, "other settings");
    desk.convert("-frames:v 5", "other.mp4");
    std::fs::rename(desk.path("other.mp4"), &desk.0.path).unwrap();
    desk.assert_refuses(sweep, 2, "another video");
    assert_eq!(desk.read("sweep/results.csv"), results);
}

#[test]
fn an_impossible_cell_is_refused_before_any_run() {
    let desk = Desk::new();
    desk.assert_refuses("sweep clip.mp4 --loss-rate 0.1,0.9 --burst-length 1 --out sweep", 2, "burst");
    desk.assert_refuses("sweep clip.mp4 --seeds 2000000 --out sweep", 2, "fewer values or seeds");
    desk.assert_refuses("sweep clip.mp4 --shard 0/4 --out sweep", 2, "from 1 to N");
    assert!(!desk.path("sweep").exists());
}

#[test]
fn names_stay_text_in_the_sheet_and_the_report() {
    let desk = Desk::new();
    for name in ["=1+1", "<b>,c"] {
        std::fs::write(desk.path(name), "0000000001").unwrap();
    }
    printed(
        desk.losslab(
            "sweep clip.mp4 --trace-location =1+1 --trace-location <b>,c --predictors none --seeds 1 -o sweep",
        ),
    );
    let sheet = desk.read("sweep/results.csv");
    assert!(sheet.contains("\ntrace,'=1+1,") && sheet.contains("\ntrace,\"'<b>,c\","), "{sheet}");
    assert!(!desk.read("sweep/report.html").contains("<b>"));
}
