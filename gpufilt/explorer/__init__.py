"""The explorer that `gpufilt view` serves: a page that shows a survey, and tries filters on the part in view."""
