//! A pool's bounds, with each kind of runner.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::pool::HUNG_AFTER;
use super::*;

/// Only so that a hang fails.
const PATIENCE: Duration = Duration::from_secs(120);

fn pool(workers: &Workers) -> Pool {
    let size = PoolSize { usual: 2, most: 5, spare: 2 };
    Pool::new(workers, (JobKind::Reading, "test"), size, |error| panic!("{error}"))
}

fn tend_until(pool: &Pool, is_done: impl Fn() -> bool) {
    let started = Instant::now();
    while !is_done() {
        assert!(started.elapsed() < PATIENCE);
        pool.tend().unwrap();
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[test]
fn a_source_that_hangs_takes_no_more_than_its_share_and_others_get_the_spare_threads() {
    let (pool, gate, calls) = (pool(&Workers::default()), Arc::new(RwLock::new(())), Arc::new(AtomicUsize::new(0)));
    let closed = gate.write();
    let call = |source| {
        let (gate, calls) = (gate.clone(), calls.clone());
        let work = move || {
            calls.fetch_add(1, SeqCst);
            drop(gate.read());
        };
        pool.queue.push(Item { source: Some(source), ..Item::new(false, work) });
    };
    (0..50).for_each(|_| call(1));
    let started = Instant::now();
    tend_until(&pool, || started.elapsed() > HUNG_AFTER * 3 / 2 && calls.load(SeqCst) >= 5);
    assert_eq!(calls.load(SeqCst), 5);

    (2..9).for_each(call);
    let started = Instant::now();
    tend_until(&pool, || started.elapsed() > SLOW_AFTER * 5 && calls.load(SeqCst) >= 7);
    assert_eq!(calls.load(SeqCst), 7);
    drop(closed);
    tend_until(&pool, || calls.load(SeqCst) == 57);
}

#[test]
fn a_job_system_gets_a_few_jobs_at_once_and_may_drop_them_or_run_them_late() {
    let (jobs, order) = (Arc::new(Mutex::new(Vec::new())), Arc::new(Mutex::new(Vec::new())));
    let queued = jobs.clone();
    let pool = pool(&Workers::jobs(move |job| queued.lock().push(job)));
    for number in 0..6 {
        let order = order.clone();
        pool.queue.push(Item { token: Some(number), ..Item::new(number == 4, move || order.lock().push(number)) });
    }
    assert_eq!([pool.queue.cancel(1), pool.queue.cancel(1)], [true, false]);
    assert_eq!(std::mem::take(&mut *jobs.lock()).len(), 2);
    pool.tend().unwrap();
    let next = || jobs.lock().pop();
    (0..3).for_each(|_| next().unwrap().run());
    assert!(!pool.queue.help(PATIENCE) && pool.queue.help(Duration::ZERO));
    drop(pool);
    std::iter::from_fn(next).for_each(Job::run);
    assert_eq!(*order.lock(), [4, 0, 2, 3]);
}

#[test]
fn a_thread_that_is_refused_is_an_error_only_if_there_is_no_other() {
    let (allowed, (done, answers)) = (Arc::new(AtomicUsize::new(0)), mpsc::channel());
    let left = allowed.clone();
    let pool = pool(&Workers::threads(move |job| match left.swap(0, SeqCst) {
        0 => Err(io::Error::other("no more")),
        _ => std::thread::Builder::new().spawn(|| job.run()).map(drop),
    }));
    for done in vec![done; 4] {
        pool.queue.push(Item::new(false, move || done.send(()).unwrap()));
    }
    assert!(pool.tend().unwrap_err().to_string().contains("no more"));
    allowed.store(1, SeqCst);
    pool.tend().unwrap();
    assert_eq!(answers.iter().count(), 4);
}

#[test]
fn a_drop_sees_its_threads_end() {
    struct SlowFarewell(mpsc::Sender<()>);
    impl Drop for SlowFarewell {
        fn drop(&mut self) {
            std::thread::sleep(Duration::from_millis(50));
            let _ = self.0.send(());
        }
    }
    thread_local!(static KEPT: std::cell::Cell<Option<SlowFarewell>> = std::cell::Cell::default());
    let (pool, (sender, signs)) = (pool(&Workers::default()), mpsc::channel());
    pool.queue.push(Item::new(false, move || {
        sender.send(()).unwrap();
        KEPT.set(Some(SlowFarewell(sender)));
    }));
    signs.recv_timeout(PATIENCE).unwrap();
    drop(pool);
    assert_eq!(signs.try_recv(), Ok(()));
}

#[test]
fn a_drop_waits_for_a_thread_that_is_still_being_started() {
    let (sender, signs) = mpsc::channel();
    let pool = pool(&Workers::threads(move |job| {
        sender.send("asked").unwrap();
        std::thread::sleep(Duration::from_millis(50));
        sender.send("starting").unwrap();
        std::thread::Builder::new().spawn(|| job.run()).map(drop)
    }));
    let queue = pool.queue.clone();
    let pusher = std::thread::spawn(move || queue.push(Item::new(false, || {})));
    assert_eq!(signs.recv_timeout(PATIENCE), Ok("asked"));
    drop(pool);
    assert_eq!(signs.try_recv(), Ok("starting"));
    pusher.join().unwrap();
}
