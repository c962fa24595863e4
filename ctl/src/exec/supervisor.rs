//! Signals and child processes.
//!
//! One thread takes every signal and reaps every child. Process 1 of a container needs both: the kernel gives it no
//! default action for a signal, and makes it the parent of every orphan.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Command, ExitStatus};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, WaitOptions, kill_process_group, test_kill_process_group, wait};
use signal_hook::consts::{SIGCHLD, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// How long a command has between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(2);
/// How long work may delay the end. A container gets SIGKILL after ten seconds.
const LONGEST_DELAY: Duration = Duration::from_secs(6);
const GROUP_POLL_INTERVAL: Duration = Duration::from_millis(10);

struct State {
    command: Option<Pid>,
    status: Option<ExitStatus>,
    is_busy: bool,
    stop: Option<Stop>,
}

#[derive(Clone, Copy)]
struct Stop {
    signal: i32,
    is_success: bool,
}

static STATE: Mutex<State> = Mutex::new(State { command: None, status: None, is_busy: false, stop: None });
static CHANGED: Condvar = Condvar::new();

fn lock() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Stop {
    fn end_process(self) -> ! {
        // Process 1 cannot die of a signal.
        if process::id() != 1 {
            _ = signal_hook::low_level::emulate_default_handler(self.signal);
        }
        process::exit(if self.is_success { 0 } else { 128 + self.signal })
    }
}

/// Starts the thread. `is_service` says that a signal is the usual way for this process to end.
pub fn supervise(is_service: bool) -> io::Result<()> {
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGCHLD])?;
    thread::Builder::new().name("signals".into()).spawn(move || {
        for signal in signals.forever() {
            let (mut state, stop) = (lock(), Stop { signal, is_success: is_service });
            while let Ok(Some((child, status))) = wait(WaitOptions::NOHANG) {
                if state.command == Some(child) {
                    state.status = Some(ExitStatus::from_raw(status.as_raw()));
                }
            }
            if signal != SIGCHLD && !state.is_busy {
                stop.end_process();
            }
            if signal != SIGCHLD && state.stop.replace(stop).is_none() {
                thread::spawn(move || {
                    thread::sleep(LONGEST_DELAY);
                    stop.end_process()
                });
            }
            CHANGED.notify_all();
        }
    })?;
    Ok(())
}

/// Delays the end of the process while it lives, so that no command and no unfinished file is left behind.
pub struct Busy(());

pub fn busy() -> Busy {
    lock().is_busy = true;
    Busy(())
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut state = lock();
        state.is_busy = false;
        if let Some(stop) = state.stop {
            stop.end_process();
        }
    }
}

pub(super) enum Ending {
    Exited(ExitStatus),
    TimedOut,
    /// This process is about to end.
    Stopped,
}

/// Runs a command in a process group of its own, so that all of it can be ended.
pub(super) fn run(mut command: Command, timeout: Duration, _: &Busy) -> io::Result<Ending> {
    let mut state = lock();
    let group = Pid::from_child(&command.process_group(0).spawn()?);
    // That closes this process's ends of the pipes.
    drop(command);
    (state.command, state.status) = (Some(group), None);
    let is_running = |state: &mut State| state.status.is_none() && state.stop.is_none();
    let state =
        CHANGED.wait_timeout_while(state, timeout, is_running).unwrap_or_else(PoisonError::into_inner).0;
    let ending = match (state.status, state.stop) {
        (Some(status), _) => return Ok(Ending::Exited(status)),
        (None, Some(_)) => Ending::Stopped,
        (None, None) => Ending::TimedOut,
    };
    drop(state);
    for signal in [Signal::TERM, Signal::KILL] {
        let start = Instant::now();
        if kill_process_group(group, signal).is_err() {
            break;
        }
        while test_kill_process_group(group).is_ok() && start.elapsed() < GRACE {
            thread::sleep(GROUP_POLL_INTERVAL);
        }
    }
    Ok(ending)
}
