"""Passages that several public docstrings share, and the decorator that inserts them."""

import re
from inspect import cleandoc
from textwrap import indent
from typing import TypeVar

_Documented = TypeVar("_Documented")
_PLACEHOLDERS = re.compile(r"^( *)(\{[a-z]\w*\}(?: \{[a-z]\w*\})*)$", re.MULTILINE)

FRAGMENTS = {
    # Arguments of the analyses and the plots
    "block": """
        block : PanelBlock
            A model of a panel of yields, such as `AFNS` or `TermStructure`.""",
    "bond_block": """
        block : SplineCurve, Svensson or CreditSpread
            A model of one day's bond prices.""",
    "any_block": """
        block : PanelBlock, SplineCurve, Svensson or CreditSpread
            A model with its data and priors.""",
    "demand_block": """
        block : PreferredHabitat
            A model that was given proxies for demand, as ``demand=``.""",
    "floored_block": """
        block : ShadowRate or TermStructure
            A model whose short rate has a floor.""",
    "idata": """
        idata : InferenceData, DataTree or mapping
            The block's posterior, from `fit`, ``pm.sample`` or `load`. One value of the parameters
            (a mapping, or the result of ``pm.find_MAP`` or `quasi_mle`) is taken as one draw, which
            an explicit ``draws=N`` repeats in the functions that have that argument.""",
    "draws": """
        draws : int or "all", optional
            How many posterior draws to use, evenly thinned, over all chains. The default is 1,000,
            or fewer, with a warning, if the result would be very large.""",
    "newer_yields": """
        yields : Yields, optional
            Curves that may be newer and more frequent than the fit's, such as daily ones for a
            monthly fit. Only the fit's maturities inform the factors. By default, the block's.""",
    "random_seed": """
        random_seed : int, numpy.random.Generator or None, default 0
            Seeds the simulation. None gives other random numbers at each call.""",
    "maturities": """
        maturities : sequence, optional
            Any maturities, in years or as labels such as "10y". By default, the panel's.""",
    "three_maturities": """
        maturities : sequence, optional
            In years or as labels. By default, the panel's nearest to 3 months, 3 and 10 years.""",
    "prob": """
        prob : float, default 0.9
            The probability that each equal-tailed interval covers.""",
    "others": """
        others : mapping, optional
            Other estimates of the premia to draw, by label. Each is a result of `term_premia` or
            `acm`, a ``(block, idata)`` pair, or a pandas Series or DataFrame by date in percent a
            year. A heading gives its column's maturity, as in ``10``, ``"acm_10y"`` or
            ``"ACMTP10"``, and if some headings say "premium" or "TP" only those are read. A lone
            series may have its maturity in its label, and otherwise it is taken as the longest
            shown. Series that seem to be in basis points are refused, and decimals get a warning.
        """,
    "window": """
        start, end : str or date, optional
            The first and last dates to show, such as ``"1990"``, ``"2008Q3"`` or ``"2008-09-15"``.
            A year, quarter or month stands for all of it. The estimates are not changed.""",
    "no_window": """
        start, end : None
            This figure has no dates to choose from, so any other value is an error.""",
    "ax": """
        ax : matplotlib.axes.Axes or a sequence of them, optional
            Where to draw: an Axes for each panel, row by row, or one Axes for the main result. Its
            figure is returned, with the same title and layout. By default a new figure is made.""",
    "horizon": """
        horizon : int, default 12
            How many of the panel's periods to forecast.""",
    "horizons": """
        horizon : int or list of int, default 1
            How many of the panel's periods to look ahead. A list adds a dimension ``horizon``.""",
    "level": """
        level : float, default 0
            The threshold, in percent a year.""",
    "tails": """
        horizon : int or list of int, optional
            How many of the panel's periods to look ahead: by default one period, one year and ten
            years. A single number drops the dimension ``horizon``.
        maturities : sequence, optional
            In years or as labels. By default one period, which gives the short rate.""",
    "impulses": """
        horizon : int, default 20
            How many of the panel's periods to follow the response for.
        dates : date or list of dates, optional
            When the shock strikes, such as ``"1992Q4"``, ``"2012-12"`` or a Timestamp. A month,
            quarter or year stands for the panel's last date in it. By default, the last date.
        sizes : float or list of float, default (1, -1)
            The shocks' signed sizes, in standard deviations of a one-period shock.
        identification : Ordering, SignRestrictions or Instrument, optional
            What the shocks are. By default each factor has one, which moves the other factors by
            their expected shocks given that one.""",
    "variance_horizon": """
        horizon : int, default 60
            The longest forecast, in the panel's periods. Every horizon from 1 is given.""",
    "decomposition": """
        identification : Ordering, SignRestrictions or Instrument, optional
            What the shocks are. By default they are recursive, in the order of the factors.
        groups : mapping, optional
            Shocks to sum under one name, as in ``{"curve": ["level", "slope"]}``. The rest keep
            their own.""",
    "shown_series": """
        series : str or list of str, optional
            What to show: ``"yields"``, ``"expected_rate"``, ``"term_premium"``, ``"macro"`` or a
            macro series' name.""",
    "change": """
        change : float, or mapping of proxies to floats, default 1
            The change in each proxy, in its own unit. A mapping also chooses the proxies.""",
    "since": """
        since : date
            The date from which demand is held constant, such as ``"2008-11"``. A month, quarter or
            year stands for the panel's last date in it.
        proxy : str, optional
            By default the demand factor itself is held. With a proxy, only the `demand_impact` of
            that proxy's observed change is undone, and the results are NaN where it is missing.""",
    "scores": """
        scores : xarray.Dataset, or a list of them
            From `backtest`. Several must have scored the same yields, origins and horizons.""",
    "portfolio": """
        portfolio : Bonds, pandas.Series or pandas.DataFrame
            Bonds, or fixed cash flows in any currency, negative for a liability. A Series is
            indexed by date, by years or by labels such as "18m". A DataFrame has the column
            ``amount``, and ``date`` or ``years`` as a column or as its index.""",
    "position": """
        holdings : sequence, mapping, str or float, optional
            For `Bonds`, the face amounts held, negative if short: in their order, by their labels,
            as the name of one of their columns, or one for all.
        settlement : str or date, optional
            The day from which dated cash flows are counted, by actual/365. By default it is the
            panel's last date. `Bonds` have their own.""",
    "todays_curve": """
        curve : pandas.Series, SmithWilson or a fit to bonds, optional
            Today's curve: continuously compounded zero yields in percent a year by maturity, an
            object with ``zero(years)``, a pair ``(block, idata)``, or a result of `curves`.""",
    "risk_levels": """
        horizon : int, default 1
            For how many of the panel's periods the portfolio is held.
        level : float or list of float, default 0.99
            The probability that the loss does not exceed the value at risk.""",
    "x_y": """
        x, y : str
            Two scalars of the parameters, such as ``"shock_sd[slope]"`` or ``"transition[0, 1]"``.
        """,
    # Options of the blocks
    "macro": """
        macro : pandas.DataFrame, optional
            Series observed without error, by date. They may be quarterly, and NaN is missing.
            They join the state, and move expected rates but not prices.
        macro_means : sequence of float, optional
            The macro series' long-run means. By default they are the sample's.""",
    "surveys": """
        surveys : pandas.DataFrame, optional
            Forecasts of short rates in percent a year, from `read_surveys`. A table by the date on
            which they were made serves too, whose headings are horizons, as "1y", or spans to
            average over, as "5y-10y". They add ``survey_sd``, their errors' size in points.""",
    "transition": """
        transition : {"full", "diagonal"}, default "full"
            The form of the transition matrix. With "diagonal", no factor predicts another.""",
    "particles": """
        particles : int, optional
            The average number of particles at a date. By default it is 1,000 for "particle" and
            5,000 for "cdpf" and "bootstrap", and `fit` tunes it.
        resample_below : float, default 1
            Particles are resampled when their effective sample size is at most this share of them.
        """,
    "priors": """
        priors : {"default", "paper"} or mapping, default "default"
            A mapping gives ``.dist()`` objects or constants for some parameters. The rest keep the
            default priors, or with ``"base": "paper"`` the source paper's. The key ``error_var``
            sets a prior on the square of ``error_sd``.""",
    "default_priors": """
        priors : "default" or mapping, default "default"
            A mapping gives ``.dist()`` objects or constants for some parameters. The rest keep the
            default priors, which are proper and scaled to the panel.""",
    "afns_priors": """
        priors : {"default", "paper", "fixed_mean"} or mapping, default "default"
            "paper" is the set of Chib and Kang (2016). It fixes ``mean_short_rate`` at the shortest
            yield's mean, which makes the premia's bands too narrow. "fixed_mean" does so too, and
            is otherwise the default. A mapping gives ``.dist()`` objects or constants for some
            parameters. The rest keep the default priors, or those of the set named by its
            ``"base"``. The key ``error_var`` sets a prior on the square of ``error_sd``.""",
    "name": """
        name : str, optional
            Prefixes variables and dimensions, as ``name_``, so that blocks can share a model.""",
    "bond_errors": """
        weights : {"equal", "duration"}, default "equal"
            With "duration", a pricing error's scale is ``error_sd`` times the bond's duration, or
            one year if that is more.
        errors : {"normal", "student"}, default "normal"
            Student's t is robust to a few mispriced bonds, and adds the parameter ``error_df``.""",
    # Sampling
    "sampling": """
        draws, tune : int, default 1000
            The draws that each chain keeps, and those that it first spends on tuning.
        chains : int, default 4
            How many independent chains to run.
        cores : int, optional
            How many chains run at once. By default all cores are used. No draw depends on it.
        random_seed : int or numpy.random.Generator, optional
            Makes the draws reproducible.
        progressbar : bool, default True
            Whether to show progress.
        target_accept : float, optional
            NUTS's acceptance rate: by default 0.85, for `PreferredHabitat` and `Svensson` 0.95 and
            for a `CreditSpread` 0.98. Raise it towards 0.99 if transitions diverge.""",
    "country": """
        country : str, optional
            In a model of several countries, the one whose curve is wanted. By default it is the
            home country. The default maturities are then that country's.""",
    "executor": """
        executor : int, concurrent.futures.Executor or distributed.Client, optional
            Where the fits run. A number starts that many local processes, and 1 uses this one.""",
    "refits": """
        window : int, optional
            The dates in a rolling window. By default the window expands.
        refit_every : int, default 24
            The most origins that one fit serves. 1 refits at every date.
        max_k : float, default 0.7
            The largest Pareto's k that is trusted. It is lowered if `score_draws` is under 2,200.
        draws, tune, chains : int, default 500, 300 and 4
            For each fit: the draws that a chain keeps, those that it tunes on, and how many chains
            run.""",
    "resuming": """
        random_seed : int or numpy.random.Generator, optional
            One seed gives the same results on any executor. By default it is that of any `store`.
        store : str or path, optional
            A folder that keeps each finished window, for a second run to skip.
        progressbar : bool, default True
            Whether to show progress.""",
    # Sections, and the first lines of examples
    "returns_figure": "Returns\n-------\nmatplotlib.figure.Figure",
    "references": "References\n----------",
    "make_curve": ">>> curve = tsm.SplineCurve(tsm.datasets.simulated_bonds())",
    "make_countries": """
        >>> other = tsm.AFNS(yields).simulate(block.start(), len(yields), random_seed=0)
        >>> both = tsm.TermStructure(yields, country="A", abroad={"B": other}, dominant="A")""",
    "make_floored": ">>> floored = tsm.TermStructure(yields)",
    "make_scores": '>>> scores = tsm.backtest({"afns": block}, start="1989-01")  # doctest: +SKIP',
    "make_vintages": """
        >>> premia = tsm.vintages(
        ...     block, idata, start="1991", maturities=["10y"], draws=100, tune=100, chains=2,
        ...     random_seed=1, progressbar=False,
        ... )""",
    "make_risks": """
        >>> walk = tsm.RandomWalk(yields, halflife=11, priors={"shock_scale": 1})
        >>> risks = tsm.backtest_risk(
        ...     walk, pd.Series({"2y": 100, "10y": 100}), "1990", score_draws=25, executor=1,
        ...     random_seed=1, progressbar=False,
        ... )""",
    "make_habitat": """
        >>> holdings = pd.Series(np.linspace(10, 20, len(yields)), yields.dates, name="holdings")
        >>> habitat = tsm.PreferredHabitat(yields, demand=holdings)""",
    # Papers that several docstrings cite
    "andreasen_meldrum": """
        Andreasen, M. and Meldrum, A. (2013). Likelihood inference in non-linear term structure
        models: the importance of the lower bound.""",
    "burkner": """
        Bürkner, P.-C., Gabry, J. and Vehtari, A. (2020). Approximate leave-future-out
        cross-validation for Bayesian time series models.""",
    "kaminska_zinna": """
        Kaminska, I. and Zinna, G. (2014). Official demand for U.S. debt: implications for U.S. real
        interest rates.""",
    "li_yu": """
        Li, M. and Yu, Y. (2005). Estimating the interest rate term structures of Treasury and
        corporate debt with Bayesian penalized splines.""",
    "wu_xia": """
        Wu, J. C. and Xia, F. D. (2016). Measuring the macroeconomic impact of monetary policy at
        the zero lower bound.""",
}


def expand(text: str) -> str:
    """Replace each line of placeholders, such as ``{block} {idata}``, by those `FRAGMENTS`."""

    def fragments(line: re.Match[str]) -> str:
        passages = (cleandoc(FRAGMENTS[name[1:-1]]).strip() for name in line[2].split())
        return indent("\n".join(passages), line[1])

    return _PLACEHOLDERS.sub(fragments, text)


def with_fragments(documented: _Documented) -> _Documented:
    """Expand the docstring of a function or class. Under ``python -OO`` there is none."""
    if documented.__doc__ is not None:
        documented.__doc__ = expand(documented.__doc__)
    return documented
