use super::*;
use crate::{
    control::appraisal::Spent,
    store::Operation,
    testing::{self, SITE, START_S},
};
use anyhow::anyhow;

struct Desk {
    storage: Storage,
    arrivals: mpsc::UnboundedReceiver<Arrival>,
    config: Config,
    _folder: tempfile::TempDir,
}

impl Desk {
    fn new() -> Self {
        let (mut config, folder) = (testing::config(SITE).unwrap(), tempfile::tempdir().unwrap());
        config.daemon.state_dir = folder.path().into();
        let (storage, News { arrivals, .. }) = Storage::start(&config).unwrap();
        Self { storage, arrivals, config, _folder: folder }
    }

    /// Returns what it has said since the last time.
    async fn after(&mut self, jobs: impl IntoIterator<Item = Job>) -> Vec<Arrival> {
        jobs.into_iter().for_each(|job| assert!(self.storage.send(job)));
        self.storage.drained_to(0).await;
        std::iter::from_fn(|| self.arrivals.try_recv().ok()).collect()
    }
}

fn interval(start_s: i64) -> Job {
    let row =
        Row { operation: Some(Operation::from([0.0; 6])), ..Row::imported(&testing::sample(start_s, 5.0, 0.0), 900) };
    let entry = Entry { start_s, spent: Spent::default(), was_in_shadow: false, setbacks: Default::default() };
    Job::Save(Save { interval: Some((row, entry)), checkpoint: Box::default() })
}

#[tokio::test]
async fn a_job_that_panics_is_reported_and_saving_goes_on() {
    let mut desk = Desk::new();
    let mut broken = Subject::of(&desk.config);
    broken.plant.site.interval_minutes = 0;
    let said = desk.after([interval(START_S), Job::Retarget(Box::new(broken)), interval(START_S + 900)]).await;
    assert!(matches!(said.last(), Some(Arrival::StoreTrouble(Some(why))) if why.contains("failed")));
    let (reply, replied) = oneshot::channel();
    desk.after([Job::Export(0, reply)]).await;
    assert_eq!(replied.await.unwrap().unwrap().len(), 2);
}

#[tokio::test]
async fn learning_that_fails_is_reported_and_tried_again_within_hours() {
    let mut desk = Desk::new();
    desk.after([]).await;
    let provenance = Provenance { fingerprint: 0, until_s: 0, is_outdated: false };
    let said = desk.after([Job::Learned(Box::new(Err(anyhow!("no memory"))), provenance)]).await;
    assert!(
        said.iter().any(|arrival| matches!(arrival, Arrival::LearningFailure(Some(why)) if why.contains("no memory")))
    );
    let said = desk.after((0..5).map(|row| interval(START_S + 900 * row))).await;
    assert!(said.iter().any(|arrival| matches!(arrival, Arrival::LearningFailure(None))));
}

#[tokio::test]
async fn what_a_clock_that_ran_ahead_recorded_is_left_out_once_the_date_is_right() {
    let mut desk = Desk::new();
    let ahead_s = START_S + 3653 * DAY_S;
    let said = desk.after([interval(START_S), interval(ahead_s), Job::DateIs(START_S + 3600)]).await;
    let recalled = said.iter().rev().find_map(|arrival| match arrival {
        Arrival::History(history, _) => Some(history.iter().map(|sample| sample.start_s).collect::<Vec<_>>()),
        _ => None,
    });
    assert_eq!(recalled, Some(vec![START_S]));
}

#[tokio::test]
async fn a_store_that_is_removed_is_made_again_with_all_its_rows_and_an_alarm() {
    for removed in ["store", ""] {
        let mut desk = Desk::new();
        let state_dir = desk.config.daemon.state_dir.clone();
        desk.after((0..30).map(|row| interval(START_S + 900 * row))).await;
        std::fs::remove_dir_all(state_dir.join(removed)).unwrap();
        let said = desk.after((30..48).map(|row| interval(START_S + 900 * row))).await;
        assert!(matches!(said.last(), Some(Arrival::StoreTrouble(Some(why))) if why.contains("made again")));

        let copy = tempfile::tempdir().unwrap();
        std::process::Command::new("cp").arg("-rT").args([&state_dir, copy.path()]).status().unwrap();
        assert_eq!(store::open(copy.path()).unwrap().rows(0, usize::MAX).unwrap().len(), 48);
        let said = desk.after([Job::Errand(Errand::AcknowledgeDamage, oneshot::channel().0)]).await;
        assert!(matches!(said.last(), Some(Arrival::StoreTrouble(None))));
    }
}
