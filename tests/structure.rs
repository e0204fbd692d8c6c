//! Modules depend one way, and only the checker's registry knows its protocols.
#![cfg(test)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use syn::UseTree;
use syn::visit::{self, Visit};

const CRATES: [&str; 8] = [".", "capture", "checker", "decoder", "dissectors", "report", "simulator", "tui"];

/// The checker's folders. Each may use only those before it.
const LAYERS: [&str; 15] = [
    "number",
    "suggestion",
    "time",
    "outcome",
    "measurements",
    "bus_file",
    "learning",
    "findings",
    "link",
    "machine",
    "parts",
    "requirements",
    "engine",
    "protocols",
    "registry",
];

/// The parts of a path, such as `["protocols", "can"]`.
type Names = Vec<String>;

/// The paths that one file names, but for its tests.
#[derive(Default)]
struct Paths {
    prefix: Names,
    found: Vec<Names>,
}

impl Visit<'_> for Paths {
    fn visit_item_mod(&mut self, _: &syn::ItemMod) {}

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_use_tree(&mut self, tree: &UseTree) {
        let depth = self.prefix.len();
        match tree {
            UseTree::Path(syn::UsePath { ident, .. })
            | UseTree::Name(syn::UseName { ident })
            | UseTree::Rename(syn::UseRename { ident, .. }) => self.prefix.push(ident.to_string()),
            UseTree::Glob(_) | UseTree::Group(_) => {}
        }
        if !matches!(tree, UseTree::Path(_) | UseTree::Group(_)) {
            self.found.push(self.prefix.clone());
        }
        visit::visit_use_tree(self, tree);
        self.prefix.truncate(depth);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.found.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }
}

/// A crate's modules, each with the paths that it names.
#[derive(Default)]
struct Crate(BTreeMap<Names, Vec<Names>>);

impl Crate {
    fn read(folder: &str) -> Self {
        let mut modules = Self::default();
        modules.read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join("src"), &[]);
        modules
    }

    fn read_folder(&mut self, folder: &Path, parent: &[String]) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            let mut module = parent.to_vec();
            if !["lib", "main", "mod"].contains(&name) {
                module.push(name.into());
            }
            if path.is_dir() {
                self.read_folder(&path, &module);
            } else if name != "tests" && path.extension().unwrap() == "rs" {
                let mut paths = Paths::default();
                paths.visit_file(&syn::parse_file(&fs::read_to_string(&path).unwrap()).unwrap());
                self.0.insert(module, paths.found);
            }
        }
    }

    /// The module that defines what `path` names in the module `from`. For another crate's item that is `from`.
    fn resolve(&self, from: &Names, path: &[String]) -> Names {
        let mut module = from.clone();
        for name in path {
            let child = [&module[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => module.clear(),
                "super" => module.truncate(module.len() - 1),
                "self" => {}
                _ if self.0.contains_key(&child) => module = child,
                _ if module == *from => break,
                _ => match self.0[&module].iter().find(|import| import.last() == Some(name)) {
                    Some(import) => return self.resolve(&module, import),
                    None => break,
                },
            }
        }
        module
    }

    /// Pairs of files or folders with one parent, of which the first uses the second.
    fn uses(&self) -> BTreeSet<(Names, Names)> {
        let mut uses = BTreeSet::new();
        for (user, paths) in &self.0 {
            for path in paths {
                let used = self.resolve(user, path);
                if let Some(fork) = user.iter().zip(&used).position(|(one, other)| one != other) {
                    uses.insert((user[..=fork].to_vec(), used[..=fork].to_vec()));
                }
            }
        }
        assert!(!uses.is_empty());
        uses
    }
}

#[test]
fn no_modules_use_each_other_in_a_circle() {
    for name in CRATES {
        let mut uses = Crate::read(name).uses();
        // A module that uses no other is in no circle. Taking those away in turn leaves only circles.
        loop {
            let users: BTreeSet<_> = uses.iter().map(|(user, _)| user.clone()).collect();
            let before = uses.len();
            uses.retain(|(_, used)| users.contains(used));
            if uses.len() == before {
                break;
            }
        }
        assert!(uses.is_empty(), "{name}: {uses:?}");
    }
}

#[test]
fn each_folder_of_the_checker_uses_only_those_below_it() {
    let layer = |name: &str| LAYERS.iter().position(|&layer| layer == name).unwrap();
    for (user, used) in Crate::read("checker").uses() {
        assert!(user.len() > 1 || layer(&used[0]) < layer(&user[0]), "{user:?} uses {used:?}");
    }
}

#[test]
fn no_protocol_uses_another() {
    for (user, used) in Crate::read("checker").uses() {
        assert!(user.len() != 2 || user[0] != "protocols", "{user:?} uses {used:?}");
    }
}
