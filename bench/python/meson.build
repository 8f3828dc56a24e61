benchmark('python', find_program('run'), args: [meson.current_build_dir()], timeout: 0)
