//! The manual's examples work as they are written.
//!
//! A `toml` block that starts with `# NAME` is saved under that name. In a `console` block, each line after `$ ` is
//! run, and the lines shown after it must be in its output, in that order.

use std::process::{Command, Output};

use serde_json::json;

use crate::run::{Scratch, buslint, root};

fn shell(scratch: &Scratch, script: &str) -> Output {
    run_with("sh", scratch, script)
}

fn run_with(program: &str, scratch: &Scratch, script: &str) -> Output {
    let folder = std::path::Path::new(env!("CARGO_BIN_EXE_buslint")).parent().unwrap();
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new(program);
    shell.args(["-c", &format!("exec 2>&1; {script}")]).current_dir(scratch.path(""));
    shell.env("PATH", &path).output().unwrap()
}

/// Returns how many commands the page has.
fn try_page(page: &str) -> usize {
    let (text, scratch) = (std::fs::read_to_string(root().join(page)).unwrap(), Scratch::new());
    for folder in ["samples", "examples"] {
        std::os::unix::fs::symlink(root().join(folder), scratch.path(folder)).unwrap();
    }

    let mut commands = 0;
    for block in text.split("```").skip(1).step_by(2) {
        if let Some((name, content)) = block.strip_prefix("toml\n# ").and_then(|rest| rest.split_once('\n')) {
            scratch.file(name, content);
        }
        for step in block.strip_prefix("console").into_iter().flat_map(|steps| steps.split("\n$ ").skip(1)) {
            let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
            let output = shell(&scratch, line);
            let printed = String::from_utf8(output.stdout).unwrap();
            assert!(matches!(output.status.code(), Some(0 | 1 | 3)), "{page}: {line}\n{printed}");
            let mut lines = printed.lines();
            for wanted in shown.lines().filter(|line| !["", "…"].contains(&line.trim())) {
                assert!(
                    lines.any(|it| it.trim_end() == wanted),
                    "{page}: {line}\nlacks: {wanted}\n{printed}"
                );
            }
            commands += 1;
        }
    }
    commands
}

#[test]
fn each_papers_page_starts_with_an_example_that_works() {
    for protocol in ["nop", "itp", "fifo-can", "hybrid", "token"] {
        assert!(try_page(&format!("docs/protocols/{protocol}.md")) >= 2);
    }
}

#[test]
fn each_of_the_papers_numbers_is_printed_by_its_rows_command() {
    let (page, scratch) = (std::fs::read_to_string(root().join("docs/papers.md")).unwrap(), Scratch::new());
    std::os::unix::fs::symlink(root().join("examples/papers"), scratch.path("papers")).unwrap();
    let mut rows = 0;
    for row in page.lines().filter(|line| line.starts_with('|') && line.contains('`')) {
        let mut quoted: Vec<_> = row.split('`').skip(1).step_by(2).collect();
        let command = quoted.pop().unwrap().replace("\\|", "|");
        let output = run_with("bash", &scratch, &format!("cd papers && {command}"));
        let printed =
            String::from_utf8(output.stdout).unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
        assert_eq!(output.status.code(), Some(command.contains("--fault").into()), "{command}\n{printed}");
        assert!(!quoted.is_empty() && quoted.iter().all(|shown| printed.contains(shown)), "{row}\n{printed}");
        rows += 1;
    }
    assert_eq!(rows, 31);
}

#[test]
fn each_layers_page_starts_with_an_example_that_works() {
    for layer in ["isotp", "j1939", "nmea2000", "canopen"] {
        assert!(try_page(&format!("docs/protocols/{layer}.md")) >= 2);
    }
}

#[test]
fn the_readme_and_the_guide_show_their_commands_own_output() {
    assert!(try_page("README.md") >= 1 && try_page("docs/guide.md") >= 10);
}

#[test]
fn the_pages_on_checking_and_captures_show_their_commands_own_output() {
    assert!(try_page("docs/checking.md") >= 2 && try_page("docs/captures.md") >= 2);
}

#[test]
fn the_pages_on_requirements_show_their_commands_own_output() {
    assert!(try_page("docs/recipes.md") >= 4 && try_page("docs/requirements.md") >= 1);
}

#[test]
fn each_recipe_alone_passes_the_healthy_drive_and_fails_the_faulty_one() {
    let page = std::fs::read_to_string(root().join("docs/recipes.md")).unwrap();
    let recipes: Vec<_> = page.split("```").filter_map(|block| block.strip_prefix("toml\n")).collect();
    assert_eq!(recipes.len(), 10);
    let sample = |name: &str| root().join("samples/car").join(name).display().to_string();
    let (scratch, dbc) = (Scratch::new(), sample("car.dbc"));
    for recipe in recipes {
        let file = scratch.file("recipe.toml", recipe);
        let check =
            |log| buslint(&["check", &sample(log), "--dbc", &dbc, "--require", &file, "--format", "json"]);

        let healthy = check("healthy.log");
        assert_eq!(healthy.code, 0, "{recipe}{}{}", healthy.stdout, healthy.stderr);
        let result = &healthy.json()["requirements"][0];
        assert!(result["held"].as_u64().unwrap() > 0, "{recipe}{result}");

        let faulty = check("faulty.log");
        let rule = format!("require.{}", result["name"].as_str().unwrap());
        assert_eq!(faulty.code, 1, "{recipe}");
        assert_eq!(faulty.json()["counts"], json!({ rule: 1 }), "{recipe}");
    }
}

#[test]
fn the_walk_through_of_an_own_format_works() {
    assert!(try_page("docs/own-format.md") >= 10 && try_page("docs/protocols/custom.md") >= 1);
}

#[test]
#[ignore = "needs tshark"]
fn the_wireshark_pages_examples_work() {
    assert!(try_page("docs/wireshark.md") >= 4);
}

#[test]
#[ignore = "needs jq"]
fn the_ci_pages_recipes_pass_only_a_bus_that_was_checked_and_is_sound() {
    let page = std::fs::read_to_string(root().join("docs/ci.md")).unwrap();
    let mut recipes = Vec::new();
    for block in page.split("```").skip(1).step_by(2).filter(|block| block.contains("run.pcapng")) {
        let command = block.lines().skip(1).skip_while(|line| !line.contains("buslint check"));
        let lines =
            command.filter_map(|line| Some(&line[line.find("buslint check").or(line.find("jq "))?..]));
        recipes.push(lines.collect::<Vec<_>>().join("\n"));
    }
    assert_eq!(recipes.len(), 4);
    let sample = |name: &str| std::fs::read(root().join("samples").join(name)).unwrap();
    let (healthy, bus) = (sample("nop-healthy.pcapng"), sample("nop.toml"));
    for recipe in &recipes {
        // The first run leaves a report that passed.
        let scratch = Scratch::new();
        for (capture, bus, passes) in [
            (&healthy[..], &bus[..], true),
            (&healthy, b"protocol = ", false),
            (b"no capture", &bus, false),
            (b"", &bus, false),
            (&sample("can-healthy.pcapng"), &bus, false),
            (&sample("nop-faulty.pcapng"), &bus, false),
        ] {
            scratch.file("run.pcapng", capture);
            scratch.file("bus.toml", bus);
            let output = shell(&scratch, recipe);
            assert_eq!(
                output.status.success(),
                passes,
                "{recipe}\n{}",
                String::from_utf8_lossy(&output.stdout)
            );
        }
    }
}
