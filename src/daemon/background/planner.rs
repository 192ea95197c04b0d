//! Works out the coming day on a thread of its own.

use crate::control::{dispatch::ErrandDone, supervisor::Supervisor};
use tokio::sync::oneshot::{self, error::TryRecvError};
use tracing::warn;

#[derive(Default)]
pub struct Planner {
    awaited: Option<oneshot::Receiver<ErrandDone>>,
    done: Option<ErrandDone>,
}

impl Planner {
    /// Before a poll. Never waits.
    pub fn deliver(&mut self, supervisor: &mut Supervisor) {
        match self.awaited.as_mut().map(oneshot::Receiver::try_recv) {
            None | Some(Err(TryRecvError::Empty)) => {}
            Some(result) => self.receive(result.ok()),
        }
        if let Some(done) = self.done.take() {
            supervisor.controller.finish_errand(done);
            supervisor.reconsider();
        }
    }

    /// After a poll. An errand that fails is asked for again at the next step, and the rule decides if that goes on.
    pub fn send_off(&mut self, supervisor: &mut Supervisor) {
        if self.awaited.is_some() {
            return;
        }
        let Some(errand) = supervisor.controller.take_errand() else { return };
        let (result, awaited) = oneshot::channel();
        self.awaited = Some(awaited);
        let _ = std::thread::Builder::new().name("plan".into()).spawn(move || drop(result.send(errand.run())));
    }

    /// For a simulated clock, which stands still meanwhile.
    pub async fn finished(&mut self) {
        if let Some(awaited) = &mut self.awaited {
            let result = awaited.await;
            self.receive(result.ok());
        }
    }

    fn receive(&mut self, done: Option<ErrandDone>) {
        if done.is_none() {
            warn!("the coming day could not be worked out");
        }
        (self.awaited, self.done) = (None, done);
    }
}
