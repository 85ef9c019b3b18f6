//! Runs an operation closed-loop or at a fixed rate, and counts its outcomes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use hdrhistogram::Histogram;
use parking_lot::Mutex;
use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime};
use serde::Serialize;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tokio_util::task::TaskTracker;

/// Operations that are due more often than this start together, once in a `BATCH_TICK`.
const SHORTEST_TICK: Duration = Duration::from_micros(40);
const BATCH_TICK: Duration = Duration::from_millis(1);
const TURN: Duration = Duration::from_millis(500);
/// More than a front end queues. Further operations wait unstarted, since each costs the generator memory and time.
const MAX_UNDER_WAY: usize = 16_384;
/// After waiting this long to start, an operation counts as unanswered.
const LONGEST_DELAY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Pace {
    /// This many at a time, each starting when one ends.
    Concurrency(usize),
    /// This many a second, whatever the answers do.
    Rate(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Correct,
    /// DIAMETER_TOO_BUSY, so nothing was done.
    Busy,
    /// Any other error answer.
    Refused,
    /// Success, with the wrong data.
    Wrong,
    Unanswered,
}

impl Outcome {
    pub fn checked(is_right: bool) -> Self {
        if is_right { Self::Correct } else { Self::Wrong }
    }
}

pub trait Operation: Send + Sync + 'static {
    /// `worker` is below the concurrency; at a fixed rate it counts up.
    fn run(&self, worker: usize) -> impl Future<Output = Outcome> + Send;

    /// The rate counts users.
    fn users_each(&self) -> usize {
        1
    }

    /// Waits for work that the operations have left behind. That time counts against their rate.
    fn settle(&self) -> impl Future<Output = anyhow::Result<()>> + Send {
        async { Ok(()) }
    }
}

/// Rate and latencies are those of the correct answers alone.
#[derive(Clone, Debug, Serialize)]
pub struct Measure {
    #[serde(flatten)]
    pub pace: Pace,
    pub seconds: f64,
    pub per_second: f64,
    pub median_ms: f64,
    pub p99_ms: f64,
    pub correct: u64,
    pub busy: u64,
    pub refused: u64,
    pub wrong: u64,
    pub unanswered: u64,
}

struct Counters {
    micros: Histogram<u64>,
    /// By `Outcome`.
    counts: [u64; 5],
}

struct Run<O> {
    operation: Arc<O>,
    counters: Mutex<Counters>,
}

impl<O: Operation> Run<O> {
    async fn once(&self, worker: usize, intended: Instant) {
        let outcome = self.operation.run(worker).await;
        self.count(outcome, intended);
    }

    async fn repeat(self: Arc<Self>, worker: usize, until: Instant) {
        while let Some(now) = Some(Instant::now()).filter(|now| *now < until) {
            self.once(worker, now).await;
            tokio::task::coop::consume_budget().await;
        }
    }

    fn count(&self, outcome: Outcome, intended: Instant) {
        let mut counters = self.counters.lock();
        counters.counts[outcome as usize] += 1;
        if outcome == Outcome::Correct {
            counters.micros.saturating_record(intended.elapsed().as_micros() as u64);
        }
    }
}

/// Adds up any number of runs of one operation at one pace.
pub struct Meter<O> {
    run: Arc<Run<O>>,
    pace: Pace,
    elapsed: Duration,
}

impl<O: Operation> Meter<O> {
    pub fn new(operation: &Arc<O>, pace: Pace) -> anyhow::Result<Self> {
        let counters = Mutex::new(Counters { micros: Histogram::new_with_max(600_000_000, 3)?, counts: [0; 5] });
        Ok(Self { run: Arc::new(Run { operation: operation.clone(), counters }), pace, elapsed: Duration::ZERO })
    }

    /// Ends when the last operation has.
    pub async fn run_for(&mut self, duration: Duration) -> anyhow::Result<()> {
        let (tasks, start) = (TaskTracker::new(), Instant::now());
        match self.pace {
            Pace::Concurrency(workers) => {
                (0..workers).for_each(|worker| drop(tasks.spawn(self.run.clone().repeat(worker, start + duration))));
            }
            Pace::Rate(rate) => self.keep_rate(rate, duration, &tasks).await?,
        }
        tasks.close();
        tasks.wait().await;
        self.run.operation.settle().await?;
        self.elapsed += start.elapsed().max(duration);
        Ok(())
    }

    /// Latency counts from when an operation should have started, so that a stall is not hidden.
    async fn keep_rate(&self, rate: f64, duration: Duration, tasks: &TaskTracker) -> io::Result<()> {
        let (period, room) = (Duration::from_secs_f64(1.0 / rate), Arc::new(Semaphore::new(MAX_UNDER_WAY)));
        let (start, mut ticker) =
            (Instant::now(), Ticker::new(if period < SHORTEST_TICK { BATCH_TICK } else { period })?);
        for number in 0..(rate * duration.as_secs_f64()).ceil() as usize {
            let (run, intended) = (self.run.clone(), start + Duration::from_secs_f64(number as f64 / rate));
            while Instant::now() < intended {
                ticker.tick().await?;
            }
            match timeout_at(intended + LONGEST_DELAY, room.clone().acquire_owned()).await {
                Ok(place) => drop(tasks.spawn(async move {
                    run.once(number, intended).await;
                    drop(place);
                })),
                Err(_) => run.count(Outcome::Unanswered, intended),
            }
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }

    pub fn reading(&self) -> Measure {
        let (pace, seconds, counters) = (self.pace, self.elapsed.as_secs_f64(), self.run.counters.lock());
        let ([correct, busy, refused, wrong, unanswered], millis) =
            (counters.counts, |at| counters.micros.value_at_quantile(at) as f64 / 1e3);
        let users = correct as f64 * self.run.operation.users_each() as f64;
        let (per_second, median_ms, p99_ms) = (users / seconds, millis(0.5), millis(0.99));
        Measure { pace, seconds, per_second, median_ms, p99_ms, correct, busy, refused, wrong, unanswered }
    }
}

pub async fn measure<O: Operation>(operation: &Arc<O>, pace: Pace, duration: Duration) -> anyhow::Result<Measure> {
    let mut meter = Meter::new(operation, pace)?;
    meter.run_for(duration).await?;
    Ok(meter.reading())
}

/// Measures two operations in turns, so that a machine whose speed drifts favours neither.
pub async fn compare<A: Operation, B: Operation>(
    (one, one_pace): (&Arc<A>, Pace),
    (other, other_pace): (&Arc<B>, Pace),
    duration: Duration,
) -> anyhow::Result<(Measure, Measure)> {
    let (mut one, mut other) = (Meter::new(one, one_pace)?, Meter::new(other, other_pace)?);
    for turn in turns(duration) {
        one.run_for(turn).await?;
        other.run_for(turn).await?;
    }
    Ok((one.reading(), other.reading()))
}

/// Equal parts of `duration`.
pub fn turns(duration: Duration) -> impl Iterator<Item = Duration> {
    let turns = duration.div_duration_f64(TURN).ceil() as u32;
    (0..turns).map(move |_| duration / turns)
}

/// Tokio's timers are up to a millisecond late, which is several times the latency to be measured.
struct Ticker(pipe::Receiver);

impl Ticker {
    fn new(period: Duration) -> io::Result<Self> {
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
        // Rounded up, so that no tick comes just before its operation is due.
        let period = (period + Duration::from_nanos(1)).try_into().map_err(io::Error::other)?;
        timerfd_settime(&timer, TimerfdTimerFlags::empty(), &Itimerspec { it_interval: period, it_value: period })?;
        Ok(Self(pipe::Receiver::from_owned_fd_unchecked(timer)?))
    }

    async fn tick(&mut self) -> io::Result<()> {
        self.0.read(&mut [0; 16]).await.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct EveryFourth;

    impl Operation for EveryFourth {
        async fn run(&self, number: usize) -> Outcome {
            [Outcome::Correct, Outcome::Refused, Outcome::Wrong, Outcome::Unanswered][number % 4]
        }
    }

    #[tokio::test]
    async fn only_correct_answers_count_towards_the_rate() {
        let measure = measure(&Arc::new(EveryFourth), Pace::Rate(4000.0), Duration::from_millis(10)).await.unwrap();
        assert_eq!([measure.correct, measure.refused, measure.wrong, measure.unanswered], [10; 4]);
        assert_eq!(measure.per_second, 10.0 / measure.seconds);
    }
}
