"""`rcma_minimize`: the arguments of `differential_evolution`, our search."""

from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from rcma_opt._api.arguments import objective_of, strategy_of, with_scipy_seeding
from rcma_opt._api.solve import solve
from rcma_opt._problem.options import DEFAULT_MAXITER, Options
from rcma_opt._problem.problem import declare


@with_scipy_seeding
def rcma_minimize(
    func: Callable[..., Any],
    bounds: Any = None,
    args: Any = (),
    strategy: Any = "auto",
    maxiter: float | None = DEFAULT_MAXITER,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: Any = (0.5, 1),
    recombination: float = 0.7,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: Any = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: Any = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    jac: Any = None,
    maxfev: float | None = None,
    maxtime: float | None = None,
    target: float | None = None,
    log_scale: Any = None,
    batch_size: int | None = None,
    checkpoint: Any = None,
    progress: bool = False,
    noisy: bool | None = None,
    timeout: float | None = None,
    keep_trials: int | None = None,
    catch: Any = (),
    outputs: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Find the global minimum of a function.

    The method is a memetic algorithm [1]: it breeds starting points from a population
    of local optima, and refines the promising ones by local search. It needs no
    gradient, no starting guess and no bounds, and makes use of each that it is given.

    A call to `scipy.optimize.differential_evolution` runs here unchanged. The
    objective is never called outside the bounds, or at a fractional value of an
    integer variable.

    Parameters
    ----------
    func : callable
        The objective, ``func(x, *args)``. It returns one number, or with `outputs` a
        dict of them. NaN ranks last.
    bounds : sequence of (low, high) pairs, scipy.optimize.Bounds or dict, optional
        The limits of each variable. Equal limits fix it, and None or an infinity
        stands for no limit. Without `bounds`, `x0` gives the number of variables.
        "xhc" needs finite limits. A dict names the variables, each of
        which is a pair, a `Real`, an `Integer` or a `Choice`; functions then take a
        dict of the variables that are in use, and `x0` is one too.
    args : tuple, optional
        Further arguments of `func`.
    strategy : {"auto", "expensive", "xhc"} or settings object, optional
        How to search; see the notes. SciPy's strategy names, and a callable, mean
        "auto".
    maxiter : int, optional
        The most iterations. One iteration is ``popsize`` trials for each free
        variable. The default yields to a larger `maxfev`, and to `maxtime`.
    popsize : int, optional
        Sets the length of an iteration, not the size of the population.
    tol, atol : float, optional
        The run stops once the best point has stopped improving, and a smaller `tol`
        waits longer. Gains below `atol` do not count. With both zero, only a limit
        or `target` ends the run.
    mutation, recombination : optional
        Without effect. Values other than the defaults get an `RCMAWarning`.
    rng : int or numpy.random.Generator, optional
        Makes the run repeatable. If neither `rng` nor `seed` is passed, the run
        follows `numpy.random.seed`.
    callback : callable, optional
        ``callback(intermediate_result)`` or ``callback(x, convergence)``, after each
        iteration. A true return or `StopIteration` ends the search.
    disp : bool, optional
        Print the best value after each iteration, or under a small `maxfev` after each
        evaluation.
    polish : bool or callable, optional
        Refine the result by a local method, within `maxfev` and `maxtime`. A callable
        is called as ``polish(func, x, bounds=, constraints=)``, and returns an
        `OptimizeResult`.
    init : {"latinhypercube", "sobol", "halton", "random"} or array_like, optional
        The design of the first population, or its members, one in each row.
    updating : {"immediate", "deferred", "async"}, optional
        Tell each value before the next trial; or evaluate in batches; or keep the
        workers busy and tell each value as it arrives, which is not repeatable.
    workers : int, map-like callable, Executor or dask Client, optional
        Where `func` runs. An integer starts that many processes, and -1 one for
        each core.
    constraints : LinearConstraint, NonlinearConstraint, Bounds, dict or list, optional
        `func` is called only at points that satisfy them.
    x0 : array_like, optional
        A guess. It is evaluated first, and a local search from it comes before the
        global one.
    integrality : array_like of bool, optional
        Which variables take whole values.
    vectorized : bool, optional
        Call `func` and the constraints with a point in each column of `x`.
    seed : int or numpy.random.RandomState, optional
        The older form of `rng`.
    jac : callable or bool, optional
        The gradient, ``jac(x, *args)``, which is called only at the points of a
        descent; or True if `func` returns ``(value, gradient)``. It has an entry for
        each variable, and if `vectorized` a column for each point. One that is wrong
        or not finite gets an `RCMAWarning`, and gives way to finite differences.
    maxfev : int, optional
        The most points at which `func` is evaluated, polish included.
    maxtime : float, optional
        Seconds after which no evaluation is started.
    target : float, optional
        Stop at a feasible value that is this good.
    log_scale : array_like of bool, optional
        Which variables are searched on a logarithmic scale. Their bounds must be
        positive.
    batch_size : int, optional
        Trials in each batch, or in flight under "async". By default a batch is two
        for each worker, or with ``workers=1`` about two for each variable, and grows
        in a long run. On a map of unknown size it is one iteration. "async" has one
        for each worker.
    checkpoint : str or path-like, optional
        A file that keeps the run. The same call resumes from it, and a larger limit
        extends a finished run.
    progress : bool, optional
        Show a bar with the evaluations, the best value and the time left.
    noisy : bool, optional
        Whether `func` has random noise. By default a repeated point decides. Under
        noise, `fun` is the mean of fresh evaluations that took no part in choosing
        `x`. "xhc" takes each value as it comes, and refuses True.
    timeout : float, optional
        Seconds that one evaluation may take. After them its point ranks last, and
        its process is ended; with ``workers=1``, `func` therefore runs in a process
        of its own. A map-like `workers`, or `vectorized`, cannot take a timeout.
    keep_trials : int, optional
        The most rows in `trials`: the latest, and the best of the others. By default
        all are kept if the budget is at most 100,000, and otherwise 10,000, or fewer
        with over 100 variables. Under noise at least 500 are kept.
    catch : tuple of exception classes, optional
        Errors of the objective that merely fail their trial. One warning counts them.
    outputs : dict, optional
        What is wanted of each entry of the dict that `func` then returns: "minimize",
        "maximize", a ``(low, high)`` pair of limits, or an `Output`. Other entries are
        kept in `trials`. `fun` and `target` have the goal's own sign. Two to five goals
        make a search for their front, which takes no `target` or `atol`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With these fields:

        x, fun
            The best point, and its value.
        params
            The best point by name, if `bounds` is a dict.
        outputs
            Those of the best point, if `outputs` was given.
        front
            With several goals, the feasible trials that none beats, as columns like
            `trials`. `x` is then a balanced one, and `fun` the array of its goals.
        trials
            A dict of columns, with a row for each trial that is kept.
        trials_dropped
            If there are any: the number of trials that `keep_trials` left out.
        fun_error
            The standard error of `fun`, or of each of its goals; 0 without noise.
        success, message, stop_reason
            Whether the run converged or met `target`, and why it stopped. The reason
            is "unbounded" if the value keeps falling as a variable grows without limit,
            and "outage" if `func` has begun to fail even at the best point.
        optima, optima_energies
            The distinct local minima found, at most 10 and best first, and their
            values.
        nfev, npoints, nfev_by_searcher, nit
            Calls of `func`; points, which differ from calls under `vectorized`; each
            searcher's points; and iterations.
        njev
            Calls of `jac`; with ``jac=True``, the gradients that descents asked for.
        population, population_energies
            The members, best first, and their values.
        history
            Rows of evaluations and best value. It is empty with several goals.
        jac
            The gradient, if polish improved the point.
        constr, constr_violation, maxcv
            With constraints: each component's violation, and the largest.
        crashed_points
            If there are any: points that kept killing their workers, or ran past
            `timeout`.

    See Also
    --------
    rcma_least_squares : The same search, given the residuals of a fit.
    RCMAOptimizer : The same search, with evaluations that you run yourself.
    rcma_method : This function as a method of `scipy.optimize.minimize`.

    Notes
    -----
    "xhc" is the algorithm of [1]. It mates distant members, crosses and mutates them,
    and refines a promising offspring by repeated crossover with the best member.

    "auto" runs that loop on a population of distinct local optima. Its local search is
    mostly BFGS on `jac` or finite differences (SQP under constraints), and at times
    narrow CMA-ES or the paper's. Wide CMA-ES and adaptive differential evolution feed
    the same population. Some starts are drawn over many orders of magnitude, so bounds
    may be generous.

    "expensive" chooses its first few hundred points by Gaussian processes, which takes
    milliseconds for each. "auto" does so if `maxfev` is small.

    `success` is no proof that the minimum is global.

    An exception from your functions, or Ctrl-C, propagates unchanged, and holds the
    best result so far as its attribute `rcma_result`.

    References
    ----------
    1. Lozano, Herrera, Krasnogor and Molina, "Real-coded memetic
       algorithms with crossover hill-climbing", Evolutionary Computation 12(3),
       273-302, 2004.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint, rosen
    >>> from rcma_opt import rcma_minimize
    >>> rcma_minimize(rosen, [(-2, 2)] * 3, rng=0).x.round(2)
    array([1., 1., 1.])

    With the constraint ``x[0] + x[1] <= 1``:

    >>> limit = LinearConstraint([1, 1], ub=1)
    >>> rcma_minimize(rosen, [(-2, 2)] * 2, constraints=limit, rng=0).x.round(2)
    array([0.62, 0.38])

    A double well has two minima:

    >>> result = rcma_minimize(lambda x: (x[0]**2 - 2)**2, [(-2, 3)], rng=0)
    >>> sorted(result.optima.round(2).tolist())
    [[-1.41], [1.41]]
    """
    objective = objective_of(func, args, jac)
    strategy = strategy_of(strategy, mutation, recombination)
    options = Options.among(locals())
    problem = declare(bounds, options, objective.jac is not None)
    return solve(objective, problem, options)[0]
