# The manual as a site: `pip install ".[docs]"`, then `mkdocs serve` or `mkdocs build`.
# The navigation is that of docs/index.md; docs/site/hooks.py reads it from there.
site_name: gpufilt
site_description: Structure-oriented filtering of 2-D and 3-D seismic data
site_dir: build/site
use_directory_urls: false # so that the built pages open from a disk too
strict: true
hooks: [docs/site/hooks.py]
watch: [notebooks]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would come from the network; Pygments colours the code instead
  navigation_depth: 3
extra_css: [site/manual.css, site/pygments.css]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as a repository host gives to headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
