//! `losslab sweep` runs every combination of some settings with many seeds, and `losslab merge` joins its shards.

mod design;
mod figures;
mod journal;
mod results;
mod sheet;
mod work;

use std::collections::BTreeSet;
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use self::design::{Design, Shard};
pub use self::figures::Mean;
use self::journal::{Journal, Runs};
pub use self::results::{Cell, Results};
use super::launch::for_shell;
use super::settings::{Flags, Knob, Scope, Stage};
use super::source::{Source, Video};
use super::{Context, Error, Result, console, files, html, trial};

#[derive(clap::Args)]
#[command(after_help = "Each setting takes a list with commas; repeat a flag that takes a FILE or TEXT.\n\n\
    Example: losslab sweep clip.mp4 --loss-rate 1%,2%,5% --method copy,auto --seeds 30 --out results")]
pub struct Sweep {
    #[command(flatten)]
    video: Video,
    /// Folder for the runs and the results. The same command takes up where it stopped
    #[arg(short, long, value_name = "FOLDER")]
    out: PathBuf,
    /// Run each combination with the seeds from 1 to this
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..))]
    seeds: u64,
    /// Run only part I of N, counted from 1, for losslab merge to join
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Runs at a time [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Print the results as JSON in place of the table
    #[arg(long, conflicts_with = "shard")]
    json: bool,
    #[command(flatten)]
    flags: Flags<Self>,
}

impl Scope for Sweep {
    const LISTS: bool = true;

    fn takes(knob: &Knob) -> bool {
        knob.stage != Stage::Gate && !matches!(knob.name, "seed" | "risk-psnr")
    }
}

impl Sweep {
    pub fn execute(&self) -> Result {
        self.video.check()?;
        let design = Design::new(&self.video, &self.flags.axes, self.seeds)?;
        check_settings(&design)?;
        let source = Source::open(&self.video, &design.cell(0))?;
        fs::create_dir_all(&self.out).context(format!("cannot make the folder {}", self.out.display()))?;
        let (shard, done) = (self.shard.unwrap_or(Shard { index: 1, count: 1 }), self.stored(&design)?);
        let journal = Journal::open(&self.out, &design, shard)?;
        let jobs = design.jobs().filter(|&job| design.shard_of(job, shard.count) == shard);
        let (finished, left): (Vec<_>, Vec<_>) = jobs.partition(|job| done.figures.contains_key(job));
        if !finished.is_empty() {
            console::remark(format!("{} of {} runs were done before", finished.len(), finished.len() + left.len()));
        }
        let worked = work::run(&source, &design, &left, journal, self.jobs);
        if matches!(worked, Err(Error::Interrupted)) {
            console::remark("the finished runs are kept, and the same command goes on from them");
        }
        worked?;
        if self.shard.is_some() {
            let folder = for_shell(&self.out.to_string_lossy());
            console::remark(format!("shard {shard} is done; when all are, run losslab merge {folder}"));
            return Ok(());
        }
        publish(&self.stored(&design)?, &self.out, self.json)
    }

    fn stored(&self, design: &Design) -> Result<Runs> {
        let mut runs = Runs::none(design.clone());
        journal::list(&self.out)?.iter().try_for_each(|path| runs.absorb(path, "give this one another --out"))?;
        Ok(runs)
    }
}

fn check_settings(design: &Design) -> Result {
    design.values_of("x264-options").try_for_each(|options| trial::check_x264_options(options))?;
    let channels: BTreeSet<_> = (0..design.cells()).map(|cell| design.cell(cell).only(Stage::Channel)).collect();
    let warnings = channels.iter().map(trial::check_channel).collect::<Result<Vec<_>>>()?;
    BTreeSet::from_iter(warnings.concat()).iter().for_each(console::remark);
    Ok(())
}

#[derive(clap::Args)]
pub struct Merge {
    /// The --out folders of the shards, or the shard-I-of-N.jsonl files in them
    #[arg(required = true, value_name = "SHARDS")]
    shards: Vec<PathBuf>,
    /// Folder for the results [default: that of the first shard]
    #[arg(short, long, value_name = "FOLDER")]
    out: Option<PathBuf>,
    /// Print the results as JSON in place of the table
    #[arg(long)]
    json: bool,
}

impl Merge {
    pub fn execute(&self) -> Result {
        let listed =
            self.shards.iter().map(|path| if path.is_dir() { journal::list(path) } else { Ok(vec![path.clone()]) });
        let paths = listed.collect::<Result<Vec<_>>>()?.concat();
        let first = paths.iter().find_map(|path| Runs::read(path).transpose());
        let mut runs = first.ok_or(Error::Failed("found no shard of a sweep, such as shard-1-of-4.jsonl".into()))??;
        paths.iter().try_for_each(|path| runs.absorb(path, "merge one sweep at a time"))?;
        let unfinished: Vec<_> = runs.unfinished_shards().iter().map(Shard::to_string).collect();
        if !unfinished.is_empty() {
            return Err(Error::Failed(format!(
                "runs are missing: finish the sweep with --shard {}",
                unfinished.join(", ")
            )));
        }
        let folder = self.out.clone().unwrap_or_else(|| paths[0].with_file_name("."));
        fs::create_dir_all(&folder).context(format!("cannot make the folder {}", folder.display()))?;
        publish(&runs, &folder, self.json)
    }
}

fn publish(runs: &Runs, folder: &Path, json: bool) -> Result {
    let results = Results::new(runs)?;
    let as_json = serde_json::to_string_pretty(&results).context("cannot write JSON")?;
    files::write(folder.join("results.csv"), sheet::cells(&results)?)?;
    files::write(folder.join("runs.csv"), sheet::runs(runs)?)?;
    files::write(folder.join("results.json"), format!("{as_json}\n"))?;
    files::write(folder.join("report.html"), html::sweep_page(&results))?;
    console::print(if json { as_json } else { results.to_string() })
}
