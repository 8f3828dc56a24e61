# `curfew NAME` runs the program curfew-NAME from here for the subcommands that aren't built in.
subcommand_dir = get_option('libexecdir') / 'curfew'

subdir('command')
subdir('inject')
subdir('trace')
subdir('warp')
subdir('lint')
