title: Why People Keep Their Drug Plans
author: the partd-book contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "**.ipynb_checkpoints", "helpers", "tests"]

execute:
  # Never "cache": it does not notice changes to helpers/ or to the data.
  execute_notebooks: force
  timeout: 600
  stderr_output: error

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath, smartquotes]

bibtex_bibfiles: [book/references.bib]

launch_buttons:
  notebook_interface: jupyterlab
  binderhub_url: ""

sphinx:
  extra_extensions:
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - helpers.commands.sphinx_extension
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    default_role: literal
    napoleon_use_ivar: true
    napoleon_use_param: false
    bibtex_reference_style: round_brackets
    bibtex_default_style: plain
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    # The summaries are fetched, which a page opened from disk may not do.
    html_show_search_summary: false
    html_context:
      default_mode: light
    html_theme_options:
      navbar_persistent: []
      use_download_button: true
      home_page_in_toc: true
      show_toc_level: 1
    myst_heading_anchors: 3
    nb_execution_raise_on_error: true
    nb_merge_streams: true
