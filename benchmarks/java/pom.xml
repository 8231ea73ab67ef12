<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 http://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.flecc</groupId>
    <artifactId>flecc-parent</artifactId>
    <version>0.1.0</version>
    <relativePath>../../bindings/java</relativePath>
  </parent>

  <artifactId>flecc-benchmarks</artifactId>
  <name>Flecc benchmarks</name>
  <description>Benchmarks of the Java API, which scripts/bench runs</description>

  <properties>
    <jmh.version>1.37</jmh.version>
    <maven.install.skip>true</maven.install.skip>
    <maven.javadoc.skip>true</maven.javadoc.skip>
    <flecc.excluded>io/flecc/benchmarks/peers/**</flecc.excluded>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.flecc</groupId>
      <artifactId>flecc</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>org.openjdk.jmh</groupId>
      <artifactId>jmh-core</artifactId>
      <version>${jmh.version}</version>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-compiler-plugin</artifactId>
        <configuration>
          <excludes>
            <exclude>${flecc.excluded}</exclude>
          </excludes>
          <annotationProcessorPaths combine.children="append">
            <path>
              <groupId>org.openjdk.jmh</groupId>
              <artifactId>jmh-generator-annprocess</artifactId>
              <version>${jmh.version}</version>
            </path>
          </annotationProcessorPaths>
        </configuration>
      </plugin>
    </plugins>
  </build>

  <profiles>
    <!-- -Ppeers adds the comparison with other systems. Without it, none of them is downloaded. -->
    <profile>
      <id>peers</id>
      <properties>
        <flecc.excluded>nothing</flecc.excluded>
        <slf4j.version>2.0.20</slf4j.version>
      </properties>
      <dependencies>
        <!-- Jedis would bring an older one, which finds no logger. -->
        <dependency>
          <groupId>org.slf4j</groupId>
          <artifactId>slf4j-api</artifactId>
          <version>${slf4j.version}</version>
        </dependency>
        <dependency>
          <groupId>redis.clients</groupId>
          <artifactId>jedis</artifactId>
          <version>8.0.2</version>
        </dependency>
        <dependency>
          <groupId>org.redisson</groupId>
          <artifactId>redisson</artifactId>
          <version>4.9.0</version>
        </dependency>
        <dependency>
          <groupId>com.hazelcast</groupId>
          <artifactId>hazelcast</artifactId>
          <version>5.7.0</version>
        </dependency>
        <dependency>
          <groupId>com.github.ben-manes.caffeine</groupId>
          <artifactId>caffeine</artifactId>
          <version>3.3.1</version>
        </dependency>
        <dependency>
          <groupId>site.ycsb</groupId>
          <artifactId>core</artifactId>
          <version>0.17.0</version>
        </dependency>
        <dependency>
          <groupId>org.hdrhistogram</groupId>
          <artifactId>HdrHistogram</artifactId>
          <version>2.2.2</version>
        </dependency>
        <dependency>
          <groupId>org.slf4j</groupId>
          <artifactId>slf4j-simple</artifactId>
          <version>${slf4j.version}</version>
          <scope>runtime</scope>
        </dependency>
      </dependencies>
      <build>
        <!-- Apart, so that a build without the profile leaves these classes alone. -->
        <directory>${project.basedir}/target/peers</directory>
      </build>
    </profile>
  </profiles>
</project>
