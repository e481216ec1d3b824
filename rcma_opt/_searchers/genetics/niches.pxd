cimport cython
from rcma_opt._searchers.genetics.population cimport Population

@cython.locals(i=Py_ssize_t, a=double, b=double, width=double, least=double, scale=double, gap=double, total=double)
cpdef double distance(list limits, list first, list second, double enough)
@cython.locals(member=Py_ssize_t, rival=Py_ssize_t, variables=list, to_beat=double)
cpdef void insert_apart(Population population, list limits, point, double cost)
