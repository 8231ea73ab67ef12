package io.flecc.spring;

import static org.assertj.core.api.Assertions.assertThat;

import io.flecc.Directory;
import io.flecc.FleccMap;
import io.flecc.Mode;
import java.math.BigDecimal;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Pattern;
import javax.tools.ToolProvider;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.springframework.boot.SpringApplication;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.core.io.DefaultResourceLoader;

/** Compiles the manual's application, and runs two instances of it with the manual's settings. */
class ManualTest {
    private static String example(String language) throws Exception {
        List<String> examples = Pattern.compile("```" + language + "\n(.*?)```", Pattern.DOTALL)
                .matcher(Files.readString(Path.of("../../../docs/spring.md")))
                .results()
                .map(found -> found.group(1))
                .toList();
        assertThat(examples).hasSize(1);
        return examples.get(0);
    }

    private static ConfigurableApplicationContext start(ClassLoader loader) throws Exception {
        return new SpringApplication(new DefaultResourceLoader(loader), loader.loadClass("com.example.shop.Shop"))
                .run("--" + Fixture.PATIENCE, "--spring.main.banner-mode=off", "--logging.level.root=warn");
    }

    @Test
    void theManualsShopIsCoherent(@TempDir Path folder) throws Exception {
        String source =
                Files.writeString(folder.resolve("Shop.java"), example("java")).toString();
        assertThat(ToolProvider.getSystemJavaCompiler()
                        .run(null, null, null, "-proc:none", "-d", folder.toString(), source))
                .isZero();
        try (Directory directory = Fixture.patientDirectory().temporary();
                var loader = new URLClassLoader(
                        new URL[] {folder.toUri().toURL()}, getClass().getClassLoader())) {
            String settings = example("yaml");
            assertThat(settings).contains("http://127.0.0.1:7420");
            Files.writeString(
                    folder.resolve("application.yml"), settings.replace("http://127.0.0.1:7420", directory.listen(0)));
            try (var first = start(loader);
                    var second = start(loader)) {
                Class<?> prices = loader.loadClass("com.example.shop.Shop$Prices");
                for (String amount : List.of("9.90", "12.50")) {
                    prices.getMethod("change", String.class, BigDecimal.class)
                            .invoke(first.getBean(prices), "0-13", new BigDecimal(amount));
                    Object price = prices.getMethod("find", String.class).invoke(second.getBean(prices), "0-13");
                    assertThat(price).hasToString("Price[isbn=0-13, amount=" + amount + "]");
                    assertThat(Fixture.cache(first, "prices").get("0-13").get()).isEqualTo(price);
                }
                assertThat(second.getBean(FleccCacheManager.class).getCacheNames())
                        .containsExactlyInAnyOrder("prices", "bestsellers", "reviews");
                var bestsellers =
                        (FleccMap<?, ?>) Fixture.cache(first, "bestsellers").getNativeCache();
                assertThat(bestsellers.status().mode()).isEqualTo(Mode.WEAK);
                assertThat(first.getBean(FleccCacheManager.class).store.component)
                        .isEqualTo("shop-caches");
            }
        }
    }
}
