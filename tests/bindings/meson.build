# These compile their own programs, which a sanitized library couldn't be linked into.
if not sanitized
  foreach what : ['rust', 'rust-from-source', 'rust-declarations', 'go']
    test(what, find_program('check'), args: [what, meson.project_build_root()],
      suite: ['bindings'] + (what.startswith('rust-') ? ['untimed'] : []),
      timeout: 1200, priority: 10)
  endforeach
endif
