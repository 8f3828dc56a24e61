suites += {'virtual-manual': files('manual.c'), 'virtual-auto': files('automatic.c')}
