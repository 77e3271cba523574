pub fn translate_included(
    _: &'static crate::source::File,
) -> Option<crate::diagnostic::Result<Vec<crate::syntax::ast::Statement>>> {
    None
}
