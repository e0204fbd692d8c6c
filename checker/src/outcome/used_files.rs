//! The files that a run was judged by.

/// Their names, as the user gave them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UsedFiles {
    /// The bus file.
    pub bus: Option<String>,
    /// The DBCs, with those that the bus file names.
    pub dbcs: Vec<String>,
    /// The files of requirements.
    pub requirements: Vec<String>,
}
