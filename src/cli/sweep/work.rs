//! Does the runs of a sweep on all cores.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::thread;

use super::design::{Design, Job};
use super::figures::Figures;
use super::journal::Journal;
use crate::cli::settings::{Settings, Stage};
use crate::cli::source::Source;
use crate::cli::trial::Stream;
use crate::cli::{Error, Result, console, interrupt};

pub fn run(source: &Source, design: &Design, jobs: &[Job], journal: Journal, threads: Option<NonZeroUsize>) -> Result {
    let threads = threads.or(thread::available_parallelism().ok()).map_or(1, usize::from);
    let mut by_encoding: BTreeMap<Settings, Vec<Job>> = BTreeMap::new();
    for &job in jobs {
        by_encoding.entry(design.cell(job.cell).only(Stage::Encoder)).or_default().push(job);
    }
    let (progress, journal) = (console::progress("Sweeping", jobs.len() as u64), Mutex::new(journal));
    // As many encodes at a time as keep the cores busy, so that the temporary files stay few.
    for batch in Vec::from_iter(by_encoding).chunks(threads) {
        let streams = in_parallel(batch, threads, |(settings, jobs)| Ok((Stream::new(source, settings)?, jobs)))?;
        let runs: Vec<_> =
            streams.iter().flat_map(|(stream, jobs)| jobs.iter().map(move |&job| (stream, job))).collect();
        in_parallel(&runs, threads, |&(stream, job)| {
            let figures = measure(stream, design, job)?;
            progress.inc(1);
            journal.lock().unwrap().append(job, figures)
        })?;
    }
    Ok(())
}

fn measure(stream: &Stream, design: &Design, job: Job) -> Result<Figures> {
    let settings = design.cell(job.cell).with("seed", job.seed);
    let summary =
        stream.run(&if job.seed == 1 { settings.clone() } else { settings.clone().with("predictors", "none") });
    match summary {
        Err(Error::Failed(cause)) => Err(Error::Failed(format!("the run with {settings} failed: {cause}"))),
        summary => Ok(Figures::new(&summary?, stream.kbps)),
    }
}

/// Maps items, in no fixed order, until one fails. The threads only wait for pipelines; in rayon's pool they would
/// keep the predictors from it.
fn in_parallel<'a, T: Sync, U: Send>(
    items: &'a [T],
    threads: usize,
    work: impl Fn(&'a T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    let queue = Mutex::new(items.iter());
    let next = || queue.lock().unwrap().next();
    let worker = || {
        let results = std::iter::from_fn(next)
            .map(|item| if interrupt::is_requested() { Err(Error::Interrupted) } else { work(item) });
        results.collect::<Result<Vec<U>>>().inspect_err(|_| *queue.lock().unwrap() = [].iter())
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads.min(items.len())).map(|_| scope.spawn(worker)).collect();
        let results = workers.into_iter().map(|worker| worker.join().expect("a worker does not panic"));
        Ok(results.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    })
}
