package io.flecc.spring;

import java.math.BigDecimal;
import java.math.BigInteger;
import java.net.URI;
import java.sql.Timestamp;
import java.time.DayOfWeek;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.time.Month;
import java.time.MonthDay;
import java.time.OffsetDateTime;
import java.time.OffsetTime;
import java.time.Period;
import java.time.Year;
import java.time.YearMonth;
import java.time.ZoneId;
import java.time.ZonedDateTime;
import java.util.Base64;
import java.util.Currency;
import java.util.Date;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.UUID;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The JDK's classes whose instances are each one piece of text, the same in every JVM and time zone. */
@SuppressWarnings("JavaUtilDate") // The application may use them.
final class Scalars {
    /** How one class's instances become text and back. The tag is what a key or a stored value calls the class. */
    record Scalar(String tag, Function<Object, String> print, Function<String, ?> parse) {}

    private static final Map<Class<?>, Scalar> BY_CLASS = new HashMap<>();
    private static final Map<String, Scalar> BY_TAG = new HashMap<>();

    static {
        add(String.class, text -> text);
        add(Boolean.class, Boolean::valueOf);
        add(Character.class, text -> text.charAt(0));
        add(Byte.class, Byte::valueOf);
        add(Short.class, Short::valueOf);
        add(Integer.class, Integer::valueOf);
        add(Long.class, Long::valueOf);
        // Their decimal text differs between versions of the JDK.
        add(Float.class, Float::toHexString, Float::valueOf);
        add(Double.class, Double::toHexString, Double::valueOf);
        add(BigInteger.class, BigInteger::new);
        add(BigDecimal.class, BigDecimal::new);
        add(byte[].class, Base64.getEncoder()::encodeToString, Base64.getDecoder()::decode);
        add(UUID.class, UUID::fromString);
        add(URI.class, URI::create);
        add(Currency.class, Currency::getInstance);
        add(Locale.class, Scalars::languageTagOf, Locale::forLanguageTag);
        add(Instant.class, Instant::parse);
        add(Duration.class, Duration::parse);
        add(Period.class, Period::parse);
        add(LocalDate.class, LocalDate::parse);
        add(LocalTime.class, LocalTime::parse);
        add(LocalDateTime.class, LocalDateTime::parse);
        add(OffsetTime.class, OffsetTime::parse);
        add(OffsetDateTime.class, OffsetDateTime::parse);
        add(ZonedDateTime.class, ZonedDateTime::parse);
        add(Year.class, text -> Year.of(Integer.parseInt(text)));
        add(YearMonth.class, month -> month.atDay(1).toString(), text -> YearMonth.from(LocalDate.parse(text)));
        add(MonthDay.class, MonthDay::parse);
        add(Month.class, Month::valueOf);
        add(DayOfWeek.class, DayOfWeek::valueOf);
        add(ZoneId.class, ZoneId::of);
        add(Date.class, date -> date.toInstant().toString(), text -> Date.from(Instant.parse(text)));
        add(Timestamp.class, time -> time.toInstant().toString(), text -> Timestamp.from(Instant.parse(text)));
    }

    private Scalars() {}

    private static <T> void add(Class<T> type, Function<String, T> parse) {
        add(type, Object::toString, parse);
    }

    private static <T> void add(Class<T> type, Function<T, String> print, Function<String, T> parse) {
        Scalar scalar = new Scalar(type.getSimpleName(), value -> print.apply(type.cast(value)), parse);
        BY_CLASS.put(type, scalar);
        BY_TAG.put(scalar.tag(), scalar);
    }

    /** A tag leaves out what is ill-formed, so that different locales could share one. */
    private static String languageTagOf(Locale locale) {
        String tag = locale.toLanguageTag();
        if (!Locale.forLanguageTag(tag).equals(locale)) {
            throw new IllegalArgumentException("the locale \"" + locale + "\" has no language tag of its own: make it"
                    + " with Locale.forLanguageTag, from a tag such as \"en-US\"");
        }
        return tag;
    }

    static @Nullable Scalar of(Object value) {
        // A region's own class is not public.
        return BY_CLASS.get(value instanceof ZoneId ? ZoneId.class : value.getClass());
    }

    static @Nullable Scalar tagged(String tag) {
        return BY_TAG.get(tag);
    }
}
