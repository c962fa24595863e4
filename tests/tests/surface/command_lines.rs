//! Subcommands, flags, their choices and their variables, as each program's help gives them.

use std::process::Command;

use rift_kv_tests::daemon::binary;
use rift_kv_tests::process::output_of;

use crate::{Names, assert_none_is_lost};

/// The help does not list these, but packagers' scripts call them.
const HIDDEN: [&str; 3] = ["rift-kvd man", "rift-kvd completions", "rift-kvctl manual"];

/// `command` is a program and perhaps subcommands.
fn add_names(command: &str, names: &mut Names) {
    let words: Vec<&str> = command.split(' ').collect();
    let help = output_of(Command::new(binary(words[0])).args(&words[1..]).arg("-h"));
    // A description that is wrapped goes on with a deep indent.
    let help = help.split("\n        ").map(str::trim_start).collect::<Vec<_>>().join("  ");
    let help = help.replace("[possible  values", "[possible values").replace(":  ", ": ");
    names.insert(command.into());
    let (mut heading, mut argument) = ("", "");
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        let indent = line.len() - line.trim_start().len();
        let first_column = line.trim_start().split("  ").next().unwrap();
        match (indent, heading) {
            (0, _) => heading = line,
            (2, "Commands:") if first_column != "help" => {
                add_names(&format!("{command} {first_column}"), names)
            }
            (2, "Arguments:") => argument = "ARGUMENT",
            (2 | 6, _) if first_column.starts_with('-') => {
                let value = if first_column.contains('<') { " VALUE" } else { "" };
                for flag in first_column.split([' ', ',']).filter(|word| word.starts_with('-')) {
                    argument = flag.trim_end_matches('.');
                    names.insert(format!("{command} {argument}{value}"));
                }
            }
            _ => {}
        }
        let note = |start: &str| line.split_once(start)?.1.split([']', '=']).next();
        let choices = note("[possible values: ").into_iter().flat_map(|list| list.split(','));
        names.extend(choices.map(|choice| format!("{command} {argument} = {}", choice.trim())));
        names.extend(note("[env: ").map(|variable| format!("{command} {argument} from ${variable}")));
    }
}

#[test]
fn both_programs_keep_their_subcommands_and_flags() {
    let mut names = Names::new();
    ["rift-kvd", "rift-kvctl"].iter().chain(&HIDDEN).for_each(|command| add_names(command, &mut names));
    assert_none_is_lost("command-lines", &names);
}
