import {
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT64,
  INT64,
  TIMESTAMP,
  TIMESTAMPTZ,
  UTF8,
} from '../../../contracts/types.ts';
import { INTERVAL } from '../typed.ts';

const GROUPS: readonly (readonly [DataType, string])[] = [
  [
    FLOAT64,
    `entropy epoch even favg fsum gamma geomean geometric_mean jaccard jaro_similarity jaro_winkler_similarity julian
    kahan_sum kurtosis kurtosis_pop lgamma product sem skewness sumkahan variance`,
  ],
  [
    INT64,
    `approx_count_distinct century count_if countif date_diff date_sub datediff datesub day dayofmonth dayofweek dayofyear
    decade epoch_ns epoch_us hour isodow isoyear len microsecond millisecond minute month quarter second strlen week
    weekday weekofyear year yearweek`,
  ],
  [
    UTF8,
    `base64 dayname format group_concat hex json_extract_string lcase listagg monthname printf strftime strip_accents
    to_base64 typeof ucase url_decode url_encode`,
  ],
  [
    INTERVAL,
    `age to_centuries to_days to_decades to_hours to_microseconds to_millennia to_milliseconds to_minutes to_months
    to_quarters to_seconds to_weeks to_years`,
  ],
  [
    BOOLEAN,
    'ilike_escape isfinite isinf like_escape not_ilike_escape not_like_escape regexp_full_match regexp_matches',
  ],
  [DATE, 'last_day'],
  [TIMESTAMP, 'current_localtimestamp make_timestamp make_timestamp_ms'],
  [TIMESTAMPTZ, 'get_current_timestamp make_timestamptz transaction_timestamp'],
];

/** What the engine's own functions give, so that the operators and casts around them keep Spice's meaning. */
export const ENGINE_RESULT_TYPES: ReadonlyMap<string, DataType> = new Map(
  GROUPS.flatMap(([type, names]) => names.split(/\s+/).map((name) => [name, type] as const)),
);
