//! Works out the coming day on a thread of its own.

use crate::{
    control::dispatch::{DayToPlan, PlannedDay},
    core::Arrival,
};
use tokio::sync::oneshot::{self, error::TryRecvError};

#[derive(Default)]
pub struct Planner {
    awaited: Option<oneshot::Receiver<PlannedDay>>,
    done: Option<Arrival>,
}

impl Planner {
    pub fn begin(&mut self, work: DayToPlan) {
        let (result, awaited) = oneshot::channel();
        self.awaited = Some(awaited);
        let _ = std::thread::Builder::new().name("plan".into()).spawn(move || drop(result.send(work.run())));
    }

    /// Never waits.
    pub fn result(&mut self) -> Option<Arrival> {
        match self.awaited.as_mut().map(oneshot::Receiver::try_recv) {
            None | Some(Err(TryRecvError::Empty)) => {}
            Some(result) => self.receive(result.ok()),
        }
        self.done.take()
    }

    /// For a simulated clock, which stands still meanwhile.
    pub async fn finished(&mut self) {
        if let Some(awaited) = &mut self.awaited {
            let result = awaited.await;
            self.receive(result.ok());
        }
    }

    fn receive(&mut self, done: Option<PlannedDay>) {
        (self.awaited, self.done) = (None, Some(Arrival::ComingDay(done.map(Box::new))));
    }
}
