subdir('process')
subdir('ambient')
subdir('services')
subdir('policy')
