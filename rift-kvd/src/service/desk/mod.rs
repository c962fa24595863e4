//! Serves clients that keep no session. They read and write the latest entries of the table, by the bytes that names
//! begin with. In place of a watch, they wait for a change after the index of their last reading.
//!
//! Such a client cannot tell an empty answer from an unknown one, or a short list from a whole one. So the desk
//! gives neither unless it is sure.

mod announced;
mod index;
mod news;
mod recency;
mod writes;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use announced::Announced;
use index::Index;
use news::News;
use rift_proto::{Member, Name};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::access::{Access, Credentials};
use super::call::{Reason, Refusal};
use super::held;
use super::scan::{Scan, Span};
use crate::config::Prefixes;
use crate::engine::{Claim, Contact, Engine, Handle, Holding, time_of_day};
use crate::observe::count::Count;

/// How long a request waits for entries that are on their way.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long the node goes on holding a prefix after a request for it, so that the next one finds it there.
const LINGER: Duration = Duration::from_secs(60);
/// How often the feed is followed while no one waits, so that it stays short.
const TIDY_INTERVAL: Duration = Duration::from_millis(250);

pub struct Desk {
    engine: Arc<Handle>,
    news: RefCell<News>,
    /// Told of each step of the feed.
    has_news: Arc<Notify>,
    has_waiter: Notify,
    waiting: Count,
    claims: RefCell<Claims>,
}

/// The prefixes that are held for the clients' sake alone, each with when it was last in use.
type Claims = BTreeMap<Option<Name>, (Rc<Claim>, Instant)>;

/// Some entries at one moment.
pub struct Reading {
    pub scan: Scan,
    /// That of their last change.
    pub index: u64,
    /// If not, they are only what the node has on its disk.
    pub is_in_touch: bool,
}

/// A client's place among those that wait.
struct Waiter<'a> {
    desk: &'a Desk,
    span: &'a Span,
    bell: Rc<Notify>,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.desk.news.borrow_mut().release(self.span, &self.bell);
    }
}

impl Desk {
    /// Gives a function that opens the desk, on the thread that is to run it.
    pub fn prepare(engine: &Engine, state_dir: &Path) -> impl FnOnce() -> Rc<Desk> + Send + use<> {
        let (has_news, index) = (Arc::<Notify>::default(), Index::open(state_dir));
        let (told, announced) = (has_news.clone(), Announced::open(state_dir));
        engine.on_news(move || told.notify_one());
        let engine = engine.handle().clone();
        move || {
            let news = News::new(engine.feed.end(), index, announced).into();
            let (has_waiter, waiting, claims) = Default::default();
            let desk = Rc::new(Desk { engine, news, has_news, has_waiter, waiting, claims });
            tokio::task::spawn_local(desk.clone().follow());
            desk
        }
    }

    async fn follow(self: Rc<Self>) {
        let mut tidy = tokio::time::interval(TIDY_INTERVAL);
        loop {
            // With no one waiting, news must not wake this thread: that would cost the protocol thread a system call.
            let bell: &Notify =
                if self.news.borrow().is_awaited() { &self.has_news } else { &self.has_waiter };
            tokio::select! {
                () = bell.notified() => {}
                _ = tidy.tick() => self.tidy(),
            }
            self.news.borrow_mut().catch_up(&self.engine);
        }
    }

    fn tidy(&self) {
        self.news.borrow_mut().announced.follow(self.engine.feed.end().views());
        self.claims.borrow_mut().retain(|_, (claim, used)| {
            *used = if Rc::strong_count(claim) > 1 { Instant::now() } else { *used };
            used.elapsed() < LINGER
        });
    }

    /// With `after`, it first waits that long for a change with a higher index.
    pub async fn read(
        &self,
        who: &Credentials,
        span: &Span,
        after: Option<(u64, Duration)>,
    ) -> Result<Reading, Refusal> {
        let _claims = Box::pin(self.hold(who, span, Access::Read)).await?;
        self.news.borrow_mut().catch_up(&self.engine);
        if let Some((_, patience)) = after.filter(|&(index, _)| self.news.borrow().recency.of(span) <= index)
        {
            // An answer that is not yet sure must not pass for one that has not changed.
            self.reading(who, span)?;
            self.wait(span, patience).await?;
            Box::pin(self.hold(who, span, Access::Read)).await?;
        }
        self.reading(who, span)
    }

    async fn wait(&self, span: &Span, patience: Duration) -> Result<(), Refusal> {
        let max = self.engine.config().limits.http_waiting;
        let too_many =
            || Reason::Limit.because(format_args!("{max} queries are waiting already (limits.http_waiting)"));
        let _counted = self.waiting.try_add(1, max).ok_or_else(too_many)?;
        let waiter = Waiter { desk: self, span, bell: self.news.borrow_mut().bell(span) };
        self.has_waiter.notify_one();
        tokio::select! {
            () = waiter.bell.notified() => {}
            () = sleep(patience) => {}
        }
        Ok(())
    }

    fn reading(&self, who: &Credentials, span: &Span) -> Result<Reading, Refusal> {
        let (news, config) = (self.news.borrow(), self.engine.config());
        let (views, granted) = (news.views(), who.rights(&config).granted_in_table(Access::Read));
        let scan = Scan::new(views.table.clone(), &granted, span.clone());
        let is_in_touch = !config.has_links() || views.holding.contact == Contact::InTouch;
        let may_be_short = || {
            let is_held = span.parts(&granted).iter().all(|part| config.hold.cover(part));
            !matches!(span, Span::Exactly(_)) && (!is_held || news.announced.has_any(span.text()))
        };
        if !is_in_touch && (scan.rest().next().is_none() || may_be_short()) {
            return Err(Reason::Unavailable.because(
                "this node has no neighbour, so it cannot know all such entries: see `rift-kvctl health`",
            ));
        }
        Ok(Reading { scan, index: news.recency.of(span), is_in_touch })
    }

    /// The index of a name's last change, which may be later than any reading.
    pub fn index_of(&self, name: &str) -> u64 {
        self.news.borrow().recency.of_name(name.as_bytes())
    }

    /// Checks the client's rights, and waits until the node has all of the span that they allow. It goes on holding
    /// that for as long as the claims are kept.
    async fn hold(&self, who: &Credentials, span: &Span, access: Access) -> Result<Vec<Rc<Claim>>, Refusal> {
        let config = self.engine.config();
        let rights = who.rights(&config);
        let parts = span.parts(&rights.granted_in_table(access));
        if parts == Prefixes::default() && span.parts(&Prefixes::from_iter([None])) != parts {
            if let Ok(name) = span.text().trim_end_matches('/').parse() {
                rights.check_table(access, &name).and_then(|()| rights.check_sent(&name))?;
            }
            return Err(rights.denial(access, &format_args!("table:{}", span.text())));
        }
        let unheld = parts.iter().filter(|&part| !config.hold.cover(part));
        let claims =
            unheld.map(|part| self.claim(part, config.limits.watches)).collect::<Result<Vec<_>, _>>()?;
        let has_all = |holding: &Holding| {
            holding.is_loaded
                && holding.contact != Contact::CatchingUp
                && parts.iter().all(|part| holding.arrived.cover(part))
                && claims.iter().all(|claim| claim.is_met_by(holding))
        };
        let latest = || {
            let mut news = self.news.borrow_mut();
            news.catch_up(&self.engine);
            news.views().clone()
        };
        let arrival = timeout(PATIENCE, held::views_when(&self.engine, latest, has_all)).await;
        arrival.map(|_| claims).map_err(|_| held::late("those entries"))
    }

    fn claim(&self, prefix: Option<&Name>, max: usize) -> Result<Rc<Claim>, Refusal> {
        let (mut claims, prefix) = (self.claims.borrow_mut(), prefix.cloned());
        if claims.len() >= max && !claims.contains_key(&prefix) {
            return Err(Reason::Limit.because(format_args!(
                "{max} prefixes outside table.hold are in use already (limits.watches): widen table.hold"
            )));
        }
        let new = |prefix: &Option<Name>| (self.engine.demand.claim(prefix.clone()).into(), Instant::now());
        let (claim, used) = claims.entry(prefix).or_insert_with_key(new);
        *used = Instant::now();
        Ok(claim.clone())
    }

    pub async fn members(&self) -> Result<Vec<Member>, Refusal> {
        Ok(held::members(&self.engine).await?.list(time_of_day()))
    }
}
