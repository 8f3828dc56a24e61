subdir('process')
subdir('ambient')
subdir('services')
