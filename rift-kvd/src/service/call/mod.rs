//! What a client can ask for, and why it may be refused. Nothing here depends on the rest of the daemon.

pub mod params;
mod refusal;

pub use refusal::{Reason, Refusal};

pub enum Call<'a> {
    Write(Write<'a>),
    Query(Query<'a>),
}

/// A call that changes what this node publishes.
pub enum Write<'a> {
    Put(params::Put<'a>),
    PutMany(params::PutMany<'a>),
    Delete(params::Delete<'a>),
    TablePut(params::TablePut<'a>),
    TablePutMany(params::TablePutMany<'a>),
    TableDelete(params::TableDelete<'a>),
    Decree(params::Decree<'a>),
    TableRollback(params::TableRollback<'a>),
}

pub enum Query<'a> {
    Get(params::Get<'a>),
    List(params::List<'a>),
    Watch(params::Watch<'a>),
    Unwatch(params::Unwatch),
    Explain(params::Explain<'a>),
    Target(params::Reach<'a>),
    Status(params::Nothing),
    Config(params::Nothing),
    Neighbors(params::Nothing),
    Members(params::Page<'a>),
    Lsdb(params::Page<'a>),
    Topology(params::Page<'a>),
    Published(params::Published<'a>),
    Backup(params::Backup<'a>),
    TableGet(params::TableGet<'a>),
    TableList(params::TableList<'a>),
    TableChildren(params::TableChildren<'a>),
    TableWatch(params::TableWatch<'a>),
    TableExplain(params::TableName<'a>),
    Writes(params::Writes<'a>),
    TableHistory(params::TableName<'a>),
    TableReport(params::TableReport<'a>),
    TableRollout(params::TableRollout<'a>),
    TablePublishers(params::Nothing),
}
