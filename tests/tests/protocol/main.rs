//! The protocol's behaviour, rule by rule, on a virtual clock.
//!
//! `RIFT_SIM_TRACE=1 cargo test -p rift-kv-tests --test protocol NAME` shows every packet of a failing test.

mod adjacency;
mod ageing;
mod authentication;
mod congestion;
mod credentials;
mod fabrics;
mod flood_reduction;
mod flow_control;
mod gone_stays_gone;
mod key_targets;
mod large_work;
mod limits;
mod literal_spine;
mod north_keys;
mod packing;
mod parallel_links;
mod received_keys;
mod refused_ties;
mod replay;
mod restart;
mod rolling_restart;
mod routed;
mod routers;
mod scopes;
mod south_keys;
mod stalls;
mod status;
mod synchronisation;
mod table;
mod table_credentials;
mod table_fabrics;
mod table_faults;
mod table_lasting;
mod to_the_letter;
mod twins;
mod ztp;
