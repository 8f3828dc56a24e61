preload = get_option('preload').require(cc.get_define('__GLIBC__', prefix: '#include <features.h>') != '',
  error_message: 'the shims need glibc').allowed()
if not preload
  subdir_done()
endif

subdir('text')
subdir('hook')
subdir('launch')
